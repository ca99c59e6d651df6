# What the boards' Makefiles share. Each sets BOARD, SUFFIX, FLASH and PORT first.
MODEL ?= mnist
HWGEN ?= hwgen
DIR ?= ../../rtl_out/$(basename $(notdir $(MODEL:/=)))_$(BOARD)

.PHONY: image flash run faces

# Always builds, as make cannot see a change of OPTIONS.
image:
	$(HWGEN) build $(MODEL) --board $(BOARD) -o $(DIR) $(OPTIONS)

$(DIR)/board.json:
	$(MAKE) image

flash: $(DIR)/board.json
	$(FLASH) $(DIR)/*_$(BOARD).$(SUFFIX)

run: $(DIR)/board.json
	$(HWGEN) board $(DIR) --port $(PORT) $(if $(DATA),--data $(DATA))

faces: $(DIR)/board.json
	$(HWGEN) board $(DIR) --port $(PORT) --photo $(or $(PHOTO),../../hwgen/zoo/samples/astronaut.jpg) -o $(DIR)/faces.png
