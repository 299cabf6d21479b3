"""MOVED"""

from bus_node.storage.folder import FileWriter as FileWriter
