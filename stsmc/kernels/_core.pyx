# cython: language_level=3, boundscheck=False, wraparound=False, auto_pickle=False
"""The extension module. Each included file has one job."""

import os
import threading
from collections import namedtuple

import numpy as np

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from stsmc.kernels cimport *

include "errors.pxi"
include "settings.pxi"
include "interrupts.pxi"
include "differenced.pxi"
include "system.pxi"
include "filtering.pxi"
include "algebra.pxi"
include "newton.pxi"
include "laplace.pxi"
