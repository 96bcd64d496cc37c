bin_PROGRAMS += utilities/svr-decode
utilities_svr_decode_SOURCES = utilities/decode/svr-decode.c
utilities_svr_decode_LDADD = $(PROTO_LIBS)
