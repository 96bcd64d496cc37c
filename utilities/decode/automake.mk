bin_PROGRAMS += utilities/svr-decode
utilities_svr_decode_SOURCES = \
	utilities/decode/block.c \
	utilities/decode/block.h \
	utilities/decode/decoder.h \
	utilities/decode/input.c \
	utilities/decode/input.h \
	utilities/decode/key-log.c \
	utilities/decode/key-log.h \
	utilities/decode/legs.c \
	utilities/decode/legs.h \
	utilities/decode/listing.c \
	utilities/decode/listing.h \
	utilities/decode/original.c \
	utilities/decode/original.h \
	utilities/decode/outcome.c \
	utilities/decode/outcome.h \
	utilities/decode/output.c \
	utilities/decode/output.h \
	utilities/decode/payload-keys.c \
	utilities/decode/payload-keys.h \
	utilities/decode/pieces.c \
	utilities/decode/pieces.h \
	utilities/decode/restore.c \
	utilities/decode/restore.h \
	utilities/decode/reveal.c \
	utilities/decode/reveal.h \
	utilities/decode/signer.c \
	utilities/decode/signer.h \
	utilities/decode/svr-decode.c
utilities_svr_decode_LDADD = \
	svrd/libschema.a dpif-svr/libdpif.a $(PROTO_LIBS) $(PCAP_LIBS)
