/* Noise along the diffuse directions, which keeps the filter differentiable.
 *
 * Given delta, a cell may have no noise at all, as at the start if H is singular. Its gain M/F is
 * then 0/0 and has no derivative, though the likelihood has one. Adding c_j A_j A_j' to P1 changes
 * no result, because delta_j is diffuse already, and it gives noise to every cell that is not
 * predicted exactly. A first pass finds the largest c_j that adds no more to any series than the
 * variance that it has anyway, so that the padding costs no digits, whatever the units. */

typedef struct {
    real *variance; /* d: the c_j */
    real *noise;    /* p: the largest F given delta of each series */
} Padding;

static void padding_allocate(Padding *padding, const Filter *f, Arena *kept, Arena *arena) {
    padding->variance = TAKE(kept, real, 1, f->d);
    padding->noise = TAKE(arena, real, 1, f->p);
}

/* Filters from the start, and sets the c_j in some lanes. They stay zero if any cell is exact,
 * because only an F that is exactly zero keeps it so. */
static void measure_padding(Filter *f, Padding *padding, mask lanes) {
    Diffuse *g = &f->diffuse;
    for (int64_t t = 0; t < f->steps && !interrupted(f, 1); t++) {
        begin_step(f, t);
        for (int i = 0; i < f->p; i++) {
            Cell c;
            real *reach = ROW(f->reach, g->ld, i);
            predict(f, i, &c);
            for (int j = 0; j < f->d; j++)
                reach[j] = larger(reach[j], only(c.seen, row_size(&c.z, ROW(f->X, f->ld, j))));
            padding->noise[i] = larger(padding->noise[i], only(c.seen, c.given));
            observe(f, i, &c);
        }
        end_step(f);
    }
    for (int j = 0; j < f->d; j++) {
        real precision = ZERO;
        for (int i = 0; i < f->p; i++) {
            const real reach = ROW(f->reach, g->ld, i)[j], noise = padding->noise[i];
            precision = larger(precision, reach * reach * inverse(noise > 0, noise));
        }
        const mask padded = lanes & (f->exact == 0) & (g->pivot[j] > 0) & (precision > 0);
        padding->variance[j] = inverse(padded, precision);
    }
}

/* P += c_j A_j A_j', in a filter that has just started, where M is still zero. */
static void add_padding(Filter *f, const Padding *padding) {
    for (int j = 0; j < f->d; j++) {
        const real variance = padding->variance[j];
        if (any(variance > 0))
            cov_apply_gain(&f->P, variance, variance, f->M, ROW(f->X, f->ld, j));
    }
}
