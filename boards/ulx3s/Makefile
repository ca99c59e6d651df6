BOARD = ulx3s
SUFFIX = bit
FLASH ?= openFPGALoader -b ulx3s -f
PORT ?= /dev/ttyUSB0

include ../demo.mk
