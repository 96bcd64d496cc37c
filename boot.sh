#!/bin/sh
# Generates the configure script.
exec autoreconf --install --force "$(dirname "$0")"
