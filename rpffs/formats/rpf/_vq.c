/* The loops of vector quantisation. _vq.pyi describes each function.
 *
 * This runs in the daemon on untrusted bytes, so it parses nothing. A code has 12 bits and indexes
 * a table of 4,096 entries, and a colour index has 8 and indexes one of 256, so no content can be
 * out of range. Every other number is checked before the interpreter lock is released.
 */

#include <pyconfig.h>
#ifndef Py_GIL_DISABLED /* A free-threaded Python has no limited API. */
#define Py_LIMITED_API 0x030B0000
#endif
#include <Python.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum {
    KERNELS = 4096,
    KERNEL_SIDE = 4,
    TABLE_BYTES = KERNELS * KERNEL_SIDE,
    CODES_A_SIDE = 64,
    GROUP_CODES = 4,
    GROUP_BYTES = 6,
    GROUPS_A_ROW = CODES_A_SIDE / GROUP_CODES,
    ROW_BYTES = GROUPS_A_ROW * GROUP_BYTES,
    SUBFRAME_BYTES = CODES_A_SIDE * ROW_BYTES,
    INKS = 256,
    MOST_SUBFRAMES = 1 << 16, /* It keeps every product of sizes within 64 bits. */
};

/* For loops that are quick only once their sizes are constants. */
#define SPECIALISED static inline __attribute__((always_inline))

typedef const uint8_t *Bytes;

/* Four bands of 16 bits, with alpha in the highest. One addition sums them all, and 256 pixels
 * cannot overflow a band. */
typedef uint64_t Sum;

/* The compiler makes these SSE2 or NEON, which every x86-64 or ARM64 processor has, and plain
 * words elsewhere. AVX2 gains too little to be worth a second path, and its gathers are slower. */
typedef uint32_t Words __attribute__((vector_size(16)));
#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (Words){__VA_ARGS__})
#endif

typedef struct {
    Bytes *codes; /* Each subframe's, row by row, or NULL where it is absent. */
    size_t across, down;
} Frame;

typedef struct {
    size_t left, top, width, height; /* Across in groups of four codes, and down in codes. */
} Area;

SPECIALISED uint32_t big_endian(Bytes at)
{
    return (uint32_t)at[0] << 24 | (uint32_t)at[1] << 16 | (uint32_t)at[2] << 8 | at[3];
}

SPECIALISED void unpack(Bytes group, size_t codes[GROUP_CODES])
{
    uint32_t front = big_endian(group), back = big_endian(group + 2);
    codes[0] = front >> 20;
    codes[1] = (front >> 8) % KERNELS;
    codes[2] = (back >> 12) % KERNELS;
    codes[3] = back % KERNELS;
}

/* Averaging */

static void spread_inks(Bytes inks, size_t bands, Sum *spread)
{
    for (size_t index = 0; index < INKS; index++, inks += bands) {
        spread[index] = (Sum)inks[bands - 1] << 48;
        for (size_t band = 0; band < bands - 1; band++)
            spread[index] |= (Sum)inks[band] << 16 * band;
    }
}

/* The mean of the pixels that exist. Overviews are kept on disk, so the rounding must never change:
 * the scale has single precision, and the product double. */
SPECIALISED void put_mean(const Sum *parts, size_t count, int level, size_t bands, uint8_t *out)
{
    uint32_t totals[4] = {0};
    for (size_t part = 0; part < count; part++)
        for (size_t band = 0; band < 4; band++)
            totals[band] += parts[part] >> 16 * band & 0xFFFF;
    uint32_t weight = totals[bands - 1] = totals[3];
    if (weight == 255u << 2 * level) { /* Every pixel exists, so a shift will do. */
        Sum half = 1u << (2 * level - 1), rounded = parts[0] + (half | half << 16 | half << 32);
        for (size_t band = 0; band < bands - 1; band++)
            out[band] = (count == 1 ? rounded >> 16 * band : totals[band] + half) >> 2 * level;
        out[bands - 1] = 255;
    } else if (weight == 0) {
        memset(out, 0, bands);
    } else {
        float scale = 255.0f / weight;
        for (size_t band = 0; band < bands; band++)
            out[band] = (uint32_t)((double)totals[band] * scale + 0.5);
    }
}

SPECIALISED Sum sum_pixels(const Bytes *tables, const Sum *inks, size_t offset, size_t side)
{
    Sum sum = 0;
    for (size_t y = 0; y < side; y++)
        for (size_t x = 0; x < side; x++)
            sum += inks[tables[y][offset + x]];
    return sum;
}

/* Codebooks */

SPECIALISED void color_kernels(const Bytes *tables, Bytes inks, size_t bands, uint8_t *restrict out)
{
    for (size_t code = 0; code < KERNELS; code++)
        for (size_t y = 0; y < KERNEL_SIDE; y++)
            for (size_t x = 0; x < KERNEL_SIDE; x++, out += bands)
                memcpy(out, inks + tables[y][code * KERNEL_SIDE + x] * bands, bands);
}

SPECIALISED void average_kernels(
    const Bytes *tables, Bytes inks, int level, size_t bands, uint8_t *restrict out)
{
    size_t step = (size_t)1 << level;
    Sum spread[INKS];
    spread_inks(inks, bands, spread);
    for (size_t code = 0; code < KERNELS; code++)
        for (size_t y = 0; y < KERNEL_SIDE; y += step)
            for (size_t x = 0; x < KERNEL_SIDE; x += step, out += bands) {
                Sum sum = sum_pixels(tables + y, spread, code * KERNEL_SIDE + x, step);
                put_mean(&sum, 1, level, bands, out);
            }
}

static void fill_codebook(const Bytes *tables, Bytes inks, int level, size_t bands, uint8_t *out)
{
    if (level == 0 && bands == 1) color_kernels(tables, inks, 1, out);
    else if (level == 0 && bands == 2) color_kernels(tables, inks, 2, out);
    else if (level == 0) color_kernels(tables, inks, 4, out);
    else if (level == 1 && bands == 2) average_kernels(tables, inks, 1, 2, out);
    else if (level == 1) average_kernels(tables, inks, 1, 4, out);
    else if (bands == 2) average_kernels(tables, inks, 2, 2, out);
    else average_kernels(tables, inks, 2, 4, out);
}

/* Levels 0 to 2, where a code is one pixel or more */

SPECIALISED void interleave(Words words[4])
{
    Words a = words[0], b = words[1], c = words[2], d = words[3];
    words[0] = SHUFFLE(a, c, 0, 4, 1, 5);
    words[1] = SHUFFLE(a, c, 2, 6, 3, 7);
    words[2] = SHUFFLE(b, d, 0, 4, 1, 5);
    words[3] = SHUFFLE(b, d, 2, 6, 3, 7);
}

SPECIALISED void expand_group(
    Bytes group, Bytes book, size_t side, size_t span, uint8_t *restrict out, size_t stride)
{
    size_t codes[GROUP_CODES];
    unpack(group, codes);
    if (side == 4 && span == 4) {
        /* Interleaving twice turns four kernels into four rows of pixels. */
        Words words[4];
        for (size_t x = 0; x < GROUP_CODES; x++)
            memcpy(words + x, book + codes[x] * sizeof(Words), sizeof(Words));
        interleave(words);
        interleave(words);
        for (size_t y = 0; y < side; y++)
            memcpy(out + y * stride, words + y, sizeof(Words));
        return;
    }
    for (size_t y = 0; y < side; y++)
        for (size_t x = 0; x < GROUP_CODES; x++)
            memcpy(out + y * stride + x * span, book + (codes[x] * side + y) * span, span);
}

/* A kernel has `side` rows of `span` bytes. */
SPECIALISED void expand_area(
    Frame frame, Area area, Bytes book, size_t side, size_t span, uint8_t absent, uint8_t *out)
{
    size_t step = GROUP_CODES * span, stride = area.width * step, right = area.left + area.width;
    for (size_t row = area.top; row < area.top + area.height; row++, out += (side - 1) * stride)
        for (size_t column = area.left, count; column < right; column += count) {
            Bytes codes = frame.codes[row / CODES_A_SIDE * frame.across + column / GROUPS_A_ROW];
            size_t skip = row % CODES_A_SIDE * ROW_BYTES + column % GROUPS_A_ROW * GROUP_BYTES;
            count = Py_MIN(right - column, GROUPS_A_ROW - column % GROUPS_A_ROW);
            if (codes)
                for (size_t n = 0; n < count; n++)
                    expand_group(codes + skip + n * GROUP_BYTES, book, side, span, out + n * step,
                                 stride);
            else
                for (size_t y = 0; y < side; y++)
                    memset(out + y * stride, absent, count * step);
            out += count * step;
        }
}

static void fill_area(
    Frame frame, Area area, Bytes book, int level, size_t bands, uint8_t absent, uint8_t *out)
{
    if (level == 0 && bands == 1) expand_area(frame, area, book, 4, 4, absent, out);
    else if (level == 0 && bands == 2) expand_area(frame, area, book, 4, 8, absent, out);
    else if (level == 0) expand_area(frame, area, book, 4, 16, absent, out);
    else if (level == 1 && bands == 2) expand_area(frame, area, book, 2, 4, absent, out);
    else if (level == 1) expand_area(frame, area, book, 2, 8, absent, out);
    else if (bands == 2) expand_area(frame, area, book, 1, 2, absent, out);
    else expand_area(frame, area, book, 1, 4, absent, out);
}

/* Levels 3 to 5, where a pixel is several codes */

/* The sums of the left and the right half of a group, over some rows. */
SPECIALISED void sum_halves(Bytes group, size_t rows, const Sum *kernels, Sum halves[2])
{
    halves[0] = halves[1] = 0;
    for (size_t row = 0; row < rows; row++) {
        size_t codes[GROUP_CODES];
        unpack(group + row * ROW_BYTES, codes);
        halves[0] += kernels[codes[0]] + kernels[codes[1]];
        halves[1] += kernels[codes[2]] + kernels[codes[3]];
    }
}

SPECIALISED Sum sum_square(Bytes group, const Sum *kernels)
{
    Sum halves[2];
    sum_halves(group, GROUP_CODES, kernels, halves);
    return halves[0] + halves[1];
}

/* One row of one subframe's pixels. */
SPECIALISED void reduce_row(
    Bytes codes, const Sum *kernels, int level, size_t bands, uint8_t *restrict out)
{
    Bytes end = codes + ROW_BYTES;
    Sum parts[4];
    if (level == 3)
        for (; codes < end; codes += GROUP_BYTES, out += 2 * bands) {
            sum_halves(codes, 2, kernels, parts);
            put_mean(parts, 1, 3, bands, out);
            put_mean(parts + 1, 1, 3, bands, out + bands);
        }
    else if (level == 4)
        for (; codes < end; codes += GROUP_BYTES, out += bands)
            put_mean(&(Sum){sum_square(codes, kernels)}, 1, 4, bands, out);
    else
        for (; codes < end; codes += 2 * GROUP_BYTES, out += bands) {
            for (size_t n = 0; n < 4; n++)
                parts[n] = sum_square(codes + n / 2 * 4 * ROW_BYTES + n % 2 * GROUP_BYTES, kernels);
            put_mean(parts, 4, 5, bands, out);
        }
}

static void fill_reduced(
    Frame frame, const Bytes *tables, Bytes inks, int level, size_t bands, uint8_t *out)
{
    size_t side = CODES_A_SIDE * KERNEL_SIDE >> level;
    Sum spread[INKS], kernels[KERNELS];
    spread_inks(inks, bands, spread);
    for (size_t code = 0; code < KERNELS; code++)
        kernels[code] = sum_pixels(tables, spread, code * KERNEL_SIDE, KERNEL_SIDE);
    for (size_t row = 0; row < frame.down * side; row++) {
        Bytes *subframes = frame.codes + row / side * frame.across;
        size_t skip = row % side * (SUBFRAME_BYTES / side);
        for (size_t column = 0; column < frame.across; column++, out += side * bands)
            if (!subframes[column]) memset(out, 0, side * bands);
            else if (bands == 2) reduce_row(subframes[column] + skip, kernels, level, 2, out);
            else reduce_row(subframes[column] + skip, kernels, level, 4, out);
    }
}

/* The door: each check raises an exception and returns false if it fails. */

static bool require(bool is_met, const char *complaint)
{
    if (!is_met)
        PyErr_SetString(PyExc_ValueError, complaint);
    return is_met;
}

static bool is_span(Py_ssize_t start, Py_ssize_t length, Py_ssize_t limit)
{
    return start >= 0 && length >= 0 && start <= limit && length <= limit - start;
}

static bool check_length(const Py_buffer *buffer, uint64_t length)
{
    return require((uint64_t)buffer->len == length, "a buffer has the wrong length");
}

static bool check_format(int level, int lowest, int highest, int bands)
{
    return require(level >= lowest && level <= highest, "the level is out of range")
        && require(bands == 2 || bands == 4 || (bands == 1 && level == 0), "the bands are wrong");
}

static bool locate(const Py_buffer *data, PyObject *offset, Py_ssize_t length, Bytes *found)
{
    Py_ssize_t start = PyLong_AsSsize_t(offset);
    if (PyErr_Occurred() || !require(is_span(start, length, data->len), "the data is too short"))
        return false;
    *found = (Bytes)data->buf + start;
    return true;
}

static bool locate_tables(const Py_buffer *data, PyObject *offsets, Bytes *tables)
{
    bool is_sound = require(PyTuple_Size(offsets) == KERNEL_SIDE, "there must be four tables");
    for (Py_ssize_t row = 0; is_sound && row < KERNEL_SIDE; row++)
        is_sound = locate(data, PyTuple_GetItem(offsets, row), TABLE_BYTES, tables + row);
    return is_sound;
}

/* The caller frees `frame->codes`, even after a failure. */
static bool locate_frame(const Py_buffer *data, PyObject *offsets, int across, Frame *frame)
{
    Py_ssize_t count = PyTuple_Size(offsets);
    bool is_grid = across > 0 && count > 0 && count <= MOST_SUBFRAMES && count % across == 0;
    if (!require(is_grid, "the subframes do not make a frame"))
        return false;
    *frame = (Frame){PyMem_Calloc(count, sizeof(Bytes)), across, count / across};
    if (!frame->codes) {
        PyErr_NoMemory();
        return false;
    }
    for (Py_ssize_t n = 0; n < count; n++) {
        PyObject *offset = PyTuple_GetItem(offsets, n);
        if (offset != Py_None && !locate(data, offset, SUBFRAME_BYTES, frame->codes + n))
            return false;
    }
    return true;
}

static uint64_t kernel_bytes(int level, int bands)
{
    return (uint64_t)(KERNEL_SIDE * KERNEL_SIDE >> 2 * level) * bands;
}

static PyObject *finish(bool is_sound, Py_buffer *data, Py_buffer *table, Py_buffer *out)
{
    PyBuffer_Release(data);
    PyBuffer_Release(table);
    PyBuffer_Release(out);
    return is_sound ? Py_NewRef(Py_None) : NULL;
}

static PyObject *codebook(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Py_buffer data, inks, out;
    PyObject *table_offsets;
    int level, bands;
    Bytes tables[KERNEL_SIDE];
    if (!PyArg_ParseTuple(arguments, "y*O!y*iiw*", &data, &PyTuple_Type, &table_offsets, &inks,
                          &level, &bands, &out))
        return NULL;
    bool is_sound = check_format(level, 0, 2, bands)
        && locate_tables(&data, table_offsets, tables)
        && check_length(&inks, INKS * bands)
        && check_length(&out, KERNELS * kernel_bytes(level, bands));
    if (is_sound) {
        Py_BEGIN_ALLOW_THREADS
        fill_codebook(tables, inks.buf, level, bands, out.buf);
        Py_END_ALLOW_THREADS
    }
    return finish(is_sound, &data, &inks, &out);
}

static PyObject *expand(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Py_buffer data, book, out;
    PyObject *offsets;
    int across, level, bands, left, top, width, height;
    unsigned char absent;
    Frame frame = {0};
    if (!PyArg_ParseTuple(arguments, "y*O!iy*iib(iiii)w*", &data, &PyTuple_Type, &offsets, &across,
                          &book, &level, &bands, &absent, &left, &top, &width, &height, &out))
        return NULL;
    bool is_sound = check_format(level, 0, 2, bands)
        && locate_frame(&data, offsets, across, &frame)
        && require(is_span(left, width, frame.across * GROUPS_A_ROW)
                   && is_span(top, height, frame.down * CODES_A_SIDE), "the area is outside")
        && check_length(&book, KERNELS * kernel_bytes(level, bands))
        && check_length(&out, kernel_bytes(level, bands) * GROUP_CODES * width * height);
    if (is_sound) {
        Py_BEGIN_ALLOW_THREADS
        fill_area(frame, (Area){left, top, width, height}, book.buf, level, bands, absent, out.buf);
        Py_END_ALLOW_THREADS
    }
    PyMem_Free(frame.codes);
    return finish(is_sound, &data, &book, &out);
}

static PyObject *reduce(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Py_buffer data, inks, out;
    PyObject *table_offsets, *offsets;
    int across, level, bands;
    Bytes tables[KERNEL_SIDE];
    Frame frame = {0};
    if (!PyArg_ParseTuple(arguments, "y*O!O!iy*iiw*", &data, &PyTuple_Type, &table_offsets,
                          &PyTuple_Type, &offsets, &across, &inks, &level, &bands, &out))
        return NULL;
    uint64_t subframe_pixels = CODES_A_SIDE * CODES_A_SIDE * KERNEL_SIDE * KERNEL_SIDE;
    bool is_sound = check_format(level, 3, 5, bands)
        && locate_tables(&data, table_offsets, tables)
        && locate_frame(&data, offsets, across, &frame)
        && check_length(&inks, INKS * bands)
        && check_length(&out, (subframe_pixels >> 2 * level) * frame.across * frame.down * bands);
    if (is_sound) {
        Py_BEGIN_ALLOW_THREADS
        fill_reduced(frame, tables, inks.buf, level, bands, out.buf);
        Py_END_ALLOW_THREADS
    }
    PyMem_Free(frame.codes);
    return finish(is_sound, &data, &inks, &out);
}

static PyMethodDef functions[] = {
    {"codebook", codebook, METH_VARARGS, NULL},
    {"expand", expand, METH_VARARGS, NULL},
    {"reduce", reduce, METH_VARARGS, NULL},
    {0},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_vq", .m_methods = functions};

PyMODINIT_FUNC PyInit__vq(void)
{
    return PyModuleDef_Init(&definition);
}
