import cython
from libc.stdint cimport int64_t

cdef int _SPACE, _ZERO, _NINE


@cython.locals(characters=cython.p_char)
cpdef bytes cut(bytes data, Py_ssize_t start, Py_ssize_t end)

@cython.locals(value=int64_t, place=Py_ssize_t, digit=int)
cpdef int64_t number_in(bytes data, Py_ssize_t start, Py_ssize_t end) except -2
