/* How an output travels. It is worked out in double, so that all nodes agree on a value. */
#ifndef PETC_PAYLOAD_H
#define PETC_PAYLOAD_H

#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

/* What is sent is (value - offset) / scale, within its range, and rounded half to even. */
typedef struct {
    enum { FLOAT64, FLOAT32, INTEGER } form;
    int bytes;
    double scale, offset, lowest, highest;
} field;

static inline bool is_in_range(const field *f, double value) {
    const double raw = (value - f->offset) / f->scale;
    return f->lowest <= raw && raw <= f->highest;
}

static inline double to_raw(const field *f, double value) {
    double raw = (value - f->offset) / f->scale;
    if (raw < f->lowest) raw = f->lowest;
    if (raw > f->highest) raw = f->highest;
    if (f->form == FLOAT32) return (double)(float)raw;
    return f->form == INTEGER ? rint(raw) : raw;
}

static inline double from_raw(const field *f, double raw) {
    return f->form == INTEGER ? f->offset + f->scale * raw : raw;
}

static inline double as_received(const field *f, double value) {
    return from_raw(f, to_raw(f, value));
}

/* The bytes are little-endian, whatever the processor is. */
static inline void put_field(const field *f, double value, uint8_t bytes[]) {
    const double raw = to_raw(f, value);
    uint64_t bits;
    if (f->form == FLOAT64) {
        memcpy(&bits, &raw, sizeof bits);
    } else if (f->form == FLOAT32) {
        const float single = (float)raw;
        uint32_t word;
        memcpy(&word, &single, sizeof word);
        bits = word;
    } else {
        bits = (uint64_t)(int64_t)raw;
    }
    for (int i = 0; i < f->bytes; i++) bytes[i] = (uint8_t)(bits >> 8 * i);
}

static inline double get_field(const field *f, const uint8_t bytes[]) {
    uint64_t bits = 0;
    for (int i = 0; i < f->bytes; i++) bits |= (uint64_t)bytes[i] << 8 * i;
    const uint32_t word = (uint32_t)bits;
    double raw;
    if (f->form == FLOAT64) {
        memcpy(&raw, &bits, sizeof raw);
    } else if (f->form == FLOAT32) {
        float single;
        memcpy(&single, &word, sizeof single);
        raw = (double)single;
    } else {
        raw = (double)word;
        if (raw > f->highest) raw -= f->highest - f->lowest + 1; /* two's complement */
    }
    return from_raw(f, raw);
}

#endif
