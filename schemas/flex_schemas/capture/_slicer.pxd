import cython


@cython.final
cdef class Slicer:
    cdef readonly long long packets, cut, untimed
    cdef readonly Py_ssize_t used
    cdef readonly object dropped, other, unknown_links, fragments, damage
    cdef long long _max_packet, _max_block, _record_header, _interface, _link_type
    cdef long long _tick_ns, _quick_ticks, _time_ns, _fragment_deadline_ns
    cdef bint _pcapng, _big_endian
    cdef list _interfaces
    cdef object _index, _joined
    cdef long long[::1] _slots
    cdef bytes _data
    cdef const unsigned char[::1] _bytes
    cdef Py_ssize_t _size, _filled

    @cython.locals(size=Py_ssize_t)
    cpdef slice(self, bytes data)

    cdef Py_ssize_t _file_header(self, Py_ssize_t at) except -1

    @cython.locals(first=int, major=cython.longlong)
    cdef inline bint _is_file_header(self, Py_ssize_t at) except -1

    @cython.locals(start=Py_ssize_t, captured=Py_ssize_t)
    cdef Py_ssize_t _pcap_record(self, Py_ssize_t at) except -1

    @cython.locals(size=Py_ssize_t, kind=cython.longlong, interface=cython.longlong)
    cdef Py_ssize_t _pcapng_block(self, Py_ssize_t at) except -1

    @cython.locals(size=cython.longlong)
    cdef Py_ssize_t _block_size(self, Py_ssize_t at) except -1

    @cython.locals(size=cython.longlong)
    cdef inline Py_ssize_t _packet_size(self, Py_ssize_t at) except -1

    cdef void _select(self, long long number)

    cdef inline int _stamp(self, long long high, long long low) except -1

    @cython.locals(link=cython.longlong)
    cdef int _packet(self, Py_ssize_t at, Py_ssize_t end) except -1

    @cython.locals(kind=cython.longlong)
    cdef void _tagged(self, Py_ssize_t type_at, Py_ssize_t at, Py_ssize_t end, bint tunnelled)

    @cython.locals(
        first=int, protocol=int, body=Py_ssize_t, stated_end=Py_ssize_t,
        fragment=cython.longlong, address=cython.longlong,
    )
    cdef void _ip(self, Py_ssize_t at, Py_ssize_t end, bint tunnelled)

    @cython.locals(flags=int, kind=cython.longlong)
    cdef void _gre(self, Py_ssize_t at, Py_ssize_t end)

    @cython.locals(port=cython.longlong, length=Py_ssize_t)
    cdef void _udp(self, long long address, Py_ssize_t at, Py_ssize_t end, bint tunnelled)

    @cython.locals(at=Py_ssize_t)
    cdef inline int _emit(self, long long destination, Py_ssize_t offset, Py_ssize_t length) except -1

    cdef inline long long _net16(self, Py_ssize_t at) except -1

    @cython.locals(a=cython.longlong, b=cython.longlong, c=cython.longlong, d=cython.longlong)
    cdef inline long long _u32(self, Py_ssize_t at) except -1
