# Each target installs what it needs first. On Debian and Ubuntu that includes system packages.

# pyfuse3 and our VQ kernel are built from source, hence the compiler and the headers.
PACKAGES = fuse3 libopenjp2-7 libseccomp2 gcc libc6-dev pkg-config libfuse3-dev \
	$(shell sh scripts/python-packages $(PYTHON))
TEST_PACKAGES = genisoimage xorriso udftools libtiff-tools geotiff-bin gdal-bin rsync samba \
	smbclient systemd man-db zip bzip2 xz-utils p7zip-full iproute2 procps
DESKTOP_PACKAGES = python3-qgis qgis-providers mapserver-bin gdal-bin util-linux libtiff-tools \
	default-jdk-headless nginx libjs-leaflet chromium curl iproute2 systemd procps
BOOTSTRAP_PACKAGES = mmdebstrap debian-archive-keyring
GUEST_PACKAGES = $(BOOTSTRAP_PACKAGES) qemu-system-x86 e2fsprogs git lintian

# The system's own Python comes first, since a service's account can read it.
PYTHON ?= $(shell for python in /usr/bin/python3 python3 python3.13 python3.12 python3.11; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
	&& echo $$python && break; done)
NEED_PYTHON = $(or $(PYTHON),$(error rpffs needs Python 3.11 or later; name one with PYTHON=))
SUDO = $(if $(filter 0,$(shell id -u)),,sudo)

BIN = .venv/bin
DEMO = build/demo
APP = /usr/local/lib/rpffs
WITH_BUILD_FOLDER = sh scripts/with-build-folder
C_SOURCES := $(shell find rpffs -name '*.[ch]')

.PHONY: help demo test lint bench fuzz soak sweep install uninstall packages test-packages
.PHONY: offline deb test-desktop test-installed test-deb test-guest
.NOTPARALLEL:
.PRECIOUS: .venv/has-%

help:
	@echo "make demo       mount small synthetic volumes"
	@echo "make test       run the tests"
	@echo "make lint       check style, types and layers"
	@echo "make install    install the command, mount helper, units and man pages"
	@echo "make uninstall  remove them"
	@echo "make deb        build a Debian package, in dist/"
	@echo "make offline    gather wheels for an install with no network, in dist/offline"
	@echo "make test-desktop  test the manual's commands, QGIS, MapServer, Java and a web map"
	@echo "make test-installed  test the wheel on a second Python, as an ordinary user; needs root"
	@echo "make test-deb   test the Debian package in a minimal root; needs root"
	@echo "make test-guest test that package under systemd in a QEMU guest; slow, and needs root"
	@echo "make bench, make fuzz, make soak, make sweep"

packages:
	@sh scripts/install-packages $(PACKAGES)

test-packages:
	@sh scripts/install-packages $(PACKAGES) $(TEST_PACKAGES)

$(BIN)/pip: | packages
	$(NEED_PYTHON) -m venv .venv

.venv/has-rpffs: pyproject.toml $(C_SOURCES) | $(BIN)/pip
	$(WITH_BUILD_FOLDER) $(BIN)/pip install --quiet --editable .
	@touch $@

.venv/has-%: pyproject.toml $(C_SOURCES) | $(BIN)/pip
	$(WITH_BUILD_FOLDER) $(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@

demo: .venv/has-rpffs
	@$(BIN)/rpffs unmount --lazy $(DEMO)/maps 2>/dev/null || true
	@rm -rf $(DEMO)/volumes
	@mkdir -p $(DEMO)/maps
	$(BIN)/rpffs demo $(DEMO)/volumes >/dev/null
	$(BIN)/rpffs mount $(DEMO)/volumes $(DEMO)/maps
	@ls -R $(DEMO)/maps >/dev/null
	@echo
	@echo "The demo volumes are mounted on $$PWD/$(DEMO)/maps. A frame, and a series:"
	@find $(DEMO)/maps/cadrg -name '*.tif' | sort | head -n 1 | sed 's/^/  /'
	@find $(DEMO)/maps/mosaics -name '*_1M.tif' | sed 's/^/  /'
	@echo "A table of contents, as JSON:"
	@find $(DEMO)/maps -name toc.json | sort | head -n 1 | sed 's/^/  /'
	@echo "To unmount:"
	@echo "  $(BIN)/rpffs unmount $(DEMO)/maps"
	@echo "Open the atlas in QGIS or any other GIS program, and zoom in on the bay at 26.7 N, 40.4 W:"
	@echo "  $$PWD/$(DEMO)/maps/atlas/charts.tif"

# Compiled first, since every mount would otherwise do it where Python writes no bytecode.
# There is one process more than cores, since many tests wait for a stalled medium or decoder.
test: test-packages .venv/has-test
	@$(BIN)/python -m compileall -q rpffs
	$(BIN)/python -m pytest --numprocesses $$(($$(nproc) + 1)) --maxprocesses 4 --dist loadfile

test-desktop: .venv/has-test
	@sh scripts/install-packages $(PACKAGES) $(DESKTOP_PACKAGES)
	$(BIN)/python -m pytest tests/desktop

lint: .venv/has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: test-packages .venv/has-bench
	@$(BIN)/python -m compileall -q rpffs
	$(BIN)/python -m benchmarks.run

fuzz: .venv/has-test .venv/has-fuzz
	$(BIN)/python -m tests.vq.fuzz
	$(BIN)/python -m tests.fuzz.run

soak: .venv/has-bench
	$(BIN)/python -m benchmarks.soak

sweep: .venv/has-test
	$(BIN)/python -m tests.sweep.run

offline: packages
	$(WITH_BUILD_FOLDER) $(NEED_PYTHON) package/wheels.py

deb: offline
	@sh scripts/install-packages dpkg-dev
	$(WITH_BUILD_FOLDER) $(NEED_PYTHON) package/deb.py

test-installed: offline test-packages .venv/has-test
	$(BIN)/python -m tests.installed.run

test-deb: deb .venv/has-test
	@sh scripts/install-packages $(BOOTSTRAP_PACKAGES)
	$(BIN)/python -m pytest tests/installed/test_debian_package.py

test-guest: deb .venv/has-test
	@sh scripts/install-packages $(GUEST_PACKAGES)
	$(BIN)/python -m pytest -v --timeout 1800 tests/guest

# Built from a copy, so that root leaves no files in the checkout.
install: packages
	umask 022 && $(SUDO) $(NEED_PYTHON) -m venv $(APP)
	umask 022 && copy=$$(mktemp -d) && trap '$(SUDO) rm -rf "$$copy"' EXIT \
		&& cp -RL pyproject.toml README.md rpffs "$$copy" && find "$$copy" -name '*.so' -delete \
		&& $(SUDO) $(WITH_BUILD_FOLDER) $(APP)/bin/pip install --quiet "$$copy"
	$(SUDO) ln -sf $(APP)/bin/rpffs /usr/local/bin/rpffs
	$(SUDO) $(APP)/bin/rpffs install
	@! command -v systemd-sysusers >/dev/null || $(SUDO) systemd-sysusers rpffs.conf
	@[ ! -d /run/systemd/system ] || $(SUDO) systemctl daemon-reload

uninstall:
	$(SUDO) $(APP)/bin/rpffs uninstall
	$(SUDO) rm -rf $(APP) /usr/local/bin/rpffs
