"""MOVED"""

from launcher.containers.image import folder_owner as folder_owner
from launcher.containers.image import hand_over as hand_over
