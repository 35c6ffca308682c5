"""The format of saved files.

Other folders register a class with `storable`, and give a result its ``save`` by deriving it
from `Storable`. Users call `load`.
"""
