"""The components of structural models, and what is needed to write another."""

from ..kernels import Term
from .base import Block, Component, Orders, Setting
from .parameters import Parameter

__all__ = ["Block", "Component", "Orders", "Parameter", "Setting", "Term"]
