import cython
from libc.stdint cimport int64_t


@cython.final
cdef class Slicer:
    cdef readonly int64_t packets, cut, untimed
    cdef readonly Py_ssize_t used
    cdef readonly object dropped, other, unknown_links, fragments, damage
    cdef readonly list marks, numbers
    cdef dict _drops
    cdef int64_t _max_packet, _max_block, _record_header, _interface, _link_type
    cdef int64_t _tick_ns, _quick_ticks, _time_ns, _fragment_deadline_ns, _disorder_ns, _jump_ns, _latest_ns
    cdef bint _pcapng, _big_endian, _new_file, _times_only, _numbered
    cdef list _interfaces
    cdef object _index, _joined
    cdef int64_t[::1] _slots
    cdef bytes _data
    cdef const unsigned char[::1] _bytes
    cdef Py_ssize_t _size, _filled

    @cython.locals(size=Py_ssize_t)
    cpdef slice(self, bytes data)

    cdef Py_ssize_t _file_header(self, Py_ssize_t at) except -1

    @cython.locals(first=int, major=int64_t)
    cdef inline bint _is_file_header(self, Py_ssize_t at) except -1

    @cython.locals(start=Py_ssize_t, captured=Py_ssize_t)
    cdef Py_ssize_t _pcap_record(self, Py_ssize_t at) except -1

    @cython.locals(size=Py_ssize_t, kind=int64_t, interface=int64_t)
    cdef Py_ssize_t _pcapng_block(self, Py_ssize_t at) except -1

    @cython.locals(size=int64_t)
    cdef Py_ssize_t _block_size(self, Py_ssize_t at) except -1

    @cython.locals(size=int64_t)
    cdef inline Py_ssize_t _packet_size(self, Py_ssize_t at) except -1

    cdef void _select(self, int64_t number)

    cdef inline int _stamp(self, int64_t high, int64_t low) except -1

    @cython.locals(link=int64_t)
    cdef int _packet(self, Py_ssize_t at, Py_ssize_t end) except -1

    @cython.locals(kind=int64_t)
    cdef void _tagged(self, Py_ssize_t type_at, Py_ssize_t at, Py_ssize_t end, bint tunnelled)

    @cython.locals(
        first=int, protocol=int, body=Py_ssize_t, stated_end=Py_ssize_t,
        fragment=int64_t, address=int64_t,
    )
    cdef void _ip(self, Py_ssize_t at, Py_ssize_t end, bint tunnelled)

    @cython.locals(flags=int, kind=int64_t)
    cdef void _gre(self, Py_ssize_t at, Py_ssize_t end)

    @cython.locals(port=int64_t, length=Py_ssize_t)
    cdef void _udp(self, int64_t address, Py_ssize_t at, Py_ssize_t end, bint tunnelled)

    @cython.locals(moved_ns=int64_t)
    cdef inline int _watch_time(self) except -1

    @cython.locals(at=Py_ssize_t)
    cdef inline int _emit(self, int64_t destination, Py_ssize_t offset, Py_ssize_t length) except -1

    cdef inline int64_t _net16(self, Py_ssize_t at) except -1

    @cython.locals(a=int64_t, b=int64_t, c=int64_t, d=int64_t)
    cdef inline int64_t _u32(self, Py_ssize_t at) except -1
