/* Runs the model forward from standard normal draws. Of each row of m + p draws, the first
 * drive the state that arrives at that step and the last p its observation noise. */

/* a += sum g w, over the `rank` rows g of the last factorisation. */
static void add_noise(const Filter *f, int rank, const double *draws, double *a) {
    for (int i = 0; i < rank; i++)
        axpy(f->m, draws[i], ROW(f->P.root.S, f->P.root.width, f->m + i), a);
}

static void run_simulation(Filter *f, const Report *r) {
    System *s = &f->system;
    const stsmc_output *out = &f->call->output;
    const int64_t states = f->call->system.states, watched = f->call->system.watched;
    double *a = ROW(f->X, f->ld, f->d);
    int rank = root_factor(&f->P.root, &s->matrix[STSMC_P1]);
    for (int64_t t = 0; t < f->steps && !interrupted(f, 1); t++) {
        const double *draws = s->data->y + (s->start[0] + t) * (states + f->p);
        seek(s, t);
        fail(f, rank < 0, STSMC_INDEFINITE);
        add_noise(f, rank, draws, a);
        for (int i = 0; out->prediction && i < f->p; i++) {
            const Row z = row_of(s, STSMC_Z, i);
            const double H = cell_of(s, STSMC_H, i);
            fail(f, !(H >= 0), STSMC_INDEFINITE);
            out->prediction[(r->row + t) * f->p + i] =
                cell_of(s, STSMC_D, i) + row_dot(f->m, &z, a) + sqrt(H) * draws[states + i];
        }
        for (int i = 0; out->predicted && i < watched; i++) {
            const Row w = row_of(s, STSMC_W, i);
            out->predicted[(r->row + t) * watched + i] = row_dot(f->m, &w, a);
        }
        transit(s, &f->work, FORWARD, 1, a);
        add_vector(a, &s->matrix[STSMC_C]);
        if (t == 0 || s->changes[STSMC_Q])
            rank = root_factor(&f->P.root, &s->matrix[STSMC_Q]);
    }
}
