# Stands in for the kernel's Makefile: the same targets, variables and products, in a tenth of a second.
out := $(or $(O),.)
release := 7.0$(LOCALVERSION)
objects := $(patsubst %.c,$(out)/%.o,$(wildcard */*.c))

targz-pkg: $(objects)
	@mkdir -p $(out)/tar-install/boot
	@cat $(objects) > $(out)/tar-install/boot/vmlinuz-$(release)
	@tar -C $(out)/tar-install -czf $(out)/linux-$(release)-$(ARCH).tar.gz boot

$(out)/%.o: %.c
	@echo '  CC      $*.o'
	@mkdir -p $(@D)
	@$(CC) -c -o $@ $(abspath $<)

defconfig tinyconfig:
	@printf 'CONFIG_NAME="$@"\nCONFIG_MMU=y\n' > $(out)/.config

net.config:
	@echo CONFIG_NET=y >> $(out)/.config

# Like Kconfig, it drops what the tree does not know.
olddefconfig:
	@sed -i -E '/CONFIG_(NAME|MMU|NET|DEBUG)\b/!d' $(out)/.config

rh-configs:
	@mkdir configs && for name in a b; do echo "CONFIG_NAME=\"$$name\"" > configs/kernel-$$name.config; done

kernelrelease:
	@echo $(release)
