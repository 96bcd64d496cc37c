noinst_LIBRARIES += offload/libpromoter.a
offload_libpromoter_a_SOURCES = \
	offload/hindrance.c \
	offload/hindrance.h \
	offload/promoter.c \
	offload/promoter.h
OFFLOAD_LIBS = offload/libpromoter.a offload/liboffload.a
