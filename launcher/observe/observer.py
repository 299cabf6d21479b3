"""MOVED"""

from launcher.observe import Observer as Observer
from launcher.observe import folders_in as folders_in
