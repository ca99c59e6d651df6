BOARD = icebreaker
SUFFIX = bin
FLASH ?= iceprog
PORT ?= /dev/ttyUSB1

include ../demo.mk
