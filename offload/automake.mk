noinst_LIBRARIES += offload/liboffload.a
offload_liboffload_a_SOURCES = \
	offload/cards.h \
	offload/inquiry.h
