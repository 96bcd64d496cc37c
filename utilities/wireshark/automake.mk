wiresharkdir = $(pkgdatadir)/wireshark
dist_wireshark_DATA = utilities/wireshark/svr.lua
