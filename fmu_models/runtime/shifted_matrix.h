/* Solving (shift - J) x = b, for a real J and a complex shift. Most models' J is sparse, so each
 * row is worked on only between its first and last entries. */

typedef struct {
    double re, im;
} Complex;

typedef struct {
    Complex *entries; /* L and U, row by row, with the inverse of each pivot */
    int *pivots, *firsts, *lasts;
} Factors;

static inline Complex product(Complex a, Complex b) {
    return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

static inline Complex less_product(Complex from, Complex a, Complex b) {
    const Complex part = product(a, b);
    return (Complex){from.re - part.re, from.im - part.im};
}

static inline double magnitude(Complex a) { return fabs(a.re) + fabs(a.im); }

static void swap_rows(int n, Factors *f, int i, int k) {
    const int first = f->firsts[i], last = f->lasts[i];
    for (Complex *a = f->entries + i * n, *b = f->entries + k * n, *end = a + n; a < end; a++, b++) {
        const Complex kept = *a;
        *a = *b;
        *b = kept;
    }
    f->firsts[i] = f->firsts[k], f->lasts[i] = f->lasts[k];
    f->firsts[k] = first, f->lasts[k] = last;
}

/* False if it is singular. */
static NOINLINE bool factorise_shifted(int n, const double *jacobian, Complex shift, Factors *f) {
    Complex *a = f->entries;
    for (int i = 0; i < n; i++) {
        int first = 0, last = n - 1;
        while (first < i && jacobian[i * n + first] == 0) first++;
        while (last > i && jacobian[i * n + last] == 0) last--;
        f->firsts[i] = first, f->lasts[i] = last;
        for (int j = 0; j < n; j++) a[i * n + j] = (Complex){-jacobian[i * n + j], 0};
        a[i * n + i] = (Complex){a[i * n + i].re + shift.re, shift.im};
    }
    for (int k = 0; k < n; k++) {
        int best = k;
        for (int i = k + 1; i < n; i++)
            if (f->firsts[i] <= k && magnitude(a[i * n + k]) > magnitude(a[best * n + k])) best = i;
        if ((f->pivots[k] = best) != k) swap_rows(n, f, best, k);
        Complex *row = a + k * n;
        const double size = magnitude(row[k]), re = row[k].re / size, im = row[k].im / size;
        if (size == 0 || !isfinite(size)) return false;
        row[k] = (Complex){re / (re * re + im * im) / size, -im / (re * re + im * im) / size};
        for (int i = k + 1, last = f->lasts[k]; i < n; i++) {
            if (f->firsts[i] > k || magnitude(a[i * n + k]) == 0) continue;
            const Complex factor = a[i * n + k] = product(a[i * n + k], row[k]);
            for (int j = k + 1; j <= last; j++)
                a[i * n + j] = less_product(a[i * n + j], factor, row[j]);
            if (f->lasts[i] < last) f->lasts[i] = last;
        }
    }
    return true;
}

static NOINLINE void solve_shifted(int n, const Factors *f, Complex *b) {
    const Complex *a = f->entries;
    for (int i = 0; i < n; i++) {
        Complex sum = b[f->pivots[i]];
        b[f->pivots[i]] = b[i];
        for (int j = f->firsts[i]; j < i; j++) sum = less_product(sum, a[i * n + j], b[j]);
        b[i] = sum;
    }
    for (int i = n - 1; i >= 0; i--) {
        Complex sum = b[i];
        for (int j = f->lasts[i]; j > i; j--) sum = less_product(sum, a[i * n + j], b[j]);
        b[i] = product(sum, a[i * n + i]);
    }
}
