/* Derivatives of the filter with respect to each weight, by recursions that run beside it:
 *
 *     dM = dP z + P dz,   dF = dz'M + z'dM + dH,   dV = -dd - dz'X - z'dX,
 *     dK = (dM - K dF)/F,   dX += dK V + K dV,   dP += dF K K' - dM K' - K dM';
 *     dX <- T dX + dT X + dc,   dP <- T dP T' + dT P T' + T P dT' + dQ.
 *
 * Differentiating the rotations of the diffuse regression carries them through the start. */

typedef struct {
    double *dX, *dP, *dU, *de; /* for each weight, in the shapes of X, P, U and e */
    double *dM, *dV, *dF;      /* for each weight, at the current cell */
    double *V, *U, *e, *pivot; /* as they were before the cell */
    double *row, *vector, *other;
    double *dv, *score, *d_squares, *information;
} Derivatives;

static void derivatives_allocate(Derivatives *w, const Filter *f, Arena *arena) {
    const int64_t k = f->system.k, ldc = f->diffuse.ld;
    w->dX = TAKE(arena, double, k *(f->d + 1), f->ld);
    w->dP = TAKE(arena, double, k * f->ld, f->ld);
    w->dU = TAKE(arena, double, k * f->d, ldc);
    w->de = TAKE(arena, double, k, ldc);
    w->dM = TAKE(arena, double, k, f->ld);
    w->dV = TAKE(arena, double, k, ldc);
    w->dF = TAKE(arena, double, 1, k);
    w->V = TAKE(arena, double, 1, ldc);
    w->U = TAKE(arena, double, f->d, ldc);
    w->e = TAKE(arena, double, 1, ldc);
    w->pivot = TAKE(arena, double, 1, ldc);
    w->row = TAKE(arena, double, 1, ldc);
    w->vector = TAKE(arena, double, 1, f->ld);
    w->other = TAKE(arena, double, 1, f->ld);
    w->dv = TAKE(arena, double, 1, k);
    w->score = TAKE(arena, double, 1, k);
    w->d_squares = TAKE(arena, double, 1, k);
    w->information = TAKE(arena, double, k, k);
}

/* Column c of dX, and dP, for weight j counted from 0. */
INLINE double *dX_of(const Filter *f, const Derivatives *w, int j, int c) {
    return ROW(w->dX, f->ld, (ptrdiff_t)j * (f->d + 1) + c);
}

INLINE double *dP_of(const Filter *f, const Derivatives *w, int j) {
    return ROW(w->dP, f->ld, (ptrdiff_t)j * f->ld);
}

/* Adds the derivative of a mean (a1, c), of A, or of a covariance (P1, Q). */
static void add_derivative(const Filter *f, Derivatives *w, int id) {
    const Matrix *X = &f->system.matrix[id];
    for (int e = 0; e < X->count; e++) {
        const int j = X->weight[e] - 1;
        if (j >= 0 && is_symmetric(id))
            sym_add(f->m, dP_of(f, w, j), X->row[e], X->col[e], X->unit[e]);
        else if (j >= 0)
            dX_of(f, w, j, id == STSMC_A ? X->col[e] : f->d)[X->row[e]] += X->unit[e];
    }
}

/* dM, dF and dV, from the filter as it stands before cell i. */
static void derive_prediction(Filter *f, Derivatives *w, int i, const Cell *c) {
    const Matrix *Z = &f->system.matrix[STSMC_Z];
    const int k = f->system.k, ldc = f->diffuse.ld;
    for (int j = 0; j < k; j++) {
        double *dV = ROW(w->dV, ldc, j);
        sym_times_row(f->m, dP_of(f, w, j), &c->z, ROW(w->dM, f->ld, j), f->P.sums);
        w->dF[j] = d_cell_of(&f->system, STSMC_H, i, j + 1);
        for (int col = 0; col <= f->d; col++)
            dV[col] = -row_dot(f->m, &c->z, dX_of(f, w, j, col));
        dV[f->d] -= d_cell_of(&f->system, STSMC_D, i, j + 1);
    }
    for (int e = Z->first[i]; e < Z->first[i + 1]; e++) {
        const int j = Z->weight[e] - 1, state = Z->col[e];
        if (j < 0)
            continue;
        cov_column(&f->P, state, w->vector);
        axpy(f->m, Z->unit[e], w->vector, ROW(w->dM, f->ld, j));
        w->dF[j] += Z->unit[e] * f->M[state];
        for (int col = 0; col <= f->d; col++)
            ROW(w->dV, ldc, j)[col] -= Z->unit[e] * ROW(f->X, f->ld, col)[state];
    }
    for (int j = 0; j < k; j++)
        w->dF[j] += row_dot(f->m, &c->z, ROW(w->dM, f->ld, j));
}

static void derive_update(Filter *f, Derivatives *w, int j, const Cell *c) {
    const double *dM = ROW(w->dM, f->ld, j), *dV = ROW(w->dV, f->diffuse.ld, j);
    double *dK = w->vector;
    if (c->precision == 0) {
        /* The gain M/F is 0/0, and has a derivative only if M stays zero. */
        if (c->seen && (c->diffuse || c->regular) && dot(f->m, dM, dM) > 0)
            fail(f, true, STSMC_NO_DERIVATIVE);
        return;
    }
    scale(f->m, c->precision, dM, dK);
    axpy(f->m, -w->dF[j] * c->precision, f->K, dK);
    for (int col = 0; col <= f->d; col++) {
        axpy(f->m, w->V[col], dK, dX_of(f, w, j, col));
        axpy(f->m, dV[col], f->K, dX_of(f, w, j, col));
    }
    scale(f->m, 0.5 * w->dF[j], f->K, w->other);
    axpy(f->m, -1, dM, w->other);
    sym_rank2(f->m, dP_of(f, w, j), f->K, w->other);
}

/* Differentiates `absorb`, or for a missing cell `whiten`. Leaves dv and dF of the one-step
 * error, and adds to the score if the cell resolved a direction. */
static void derive_regression(const Filter *f, Derivatives *w, int j, const Cell *c) {
    const Diffuse *g = &f->diffuse;
    double *V = w->row, *dV = ROW(w->dV, g->ld, j), *de = ROW(w->de, g->ld, j);
    double F = c->seen && c->precision == 0 ? 0 : c->given, dF = w->dF[j];
    copy(f->d + 1, w->V, V);
    for (int i = 0; i < f->d; i++) {
        const double x = V[i], dx = dV[i], e = w->e[i], *U = ROW(w->U, g->ld, i);
        double *dU = ROW(w->dU, g->ld, (ptrdiff_t)j * f->d + i);
        if (w->pivot[i] == 0 && g->pivot[i] == 0)
            continue;
        if (w->pivot[i] == 0) {
            for (int k = i + 1; k <= f->d; k++)
                dU[k] = (dV[k] - V[k] * dx / x) / x;
            de[i] = (dF - 2 * F * dx / x) / (x * x);
            w->score[j] -= dx / x;
            return;
        }
        const double wider = F + x * x * e, d_wider = dF + 2 * x * dx * e + x * x * de[i];
        const double precision = c->seen && wider > 0 ? 1 / wider : 0;
        const double cosine = precision != 0 ? F * precision : 1, sine = x * e * precision;
        const double d_cosine = (dF - cosine * d_wider) * precision;
        const double d_sine = (dx * e + x * de[i] - sine * d_wider) * precision;
        for (int k = i + 1; k <= f->d; k++) {
            const double old = V[k], d_old = dV[k];
            V[k] = old - x * U[k];
            dV[k] = d_old - dx * U[k] - x * dU[k];
            dU[k] = d_cosine * U[k] + cosine * dU[k] + d_sine * old + sine * d_old;
        }
        de[i] = de[i] * cosine + e * d_cosine;
        F = wider;
        dF = d_wider;
    }
    w->dv[j] = dV[f->d];
    w->dF[j] = dF;
}

static void derive_cell(Filter *f, const Report *r, Derivatives *w, int i) {
    const stsmc_output *out = &f->call->output;
    const Diffuse *g = &f->diffuse;
    const int k = f->system.k;
    Cell c;
    predict(f, i, &c);
    derive_prediction(f, w, i, &c);
    if (f->P.rooted)
        root_loadings(&f->P.root, &c.z, f->P.f);
    copy(g->ld, f->V, w->V);
    copy(g->ld, g->e, w->e);
    copy(g->ld, g->pivot, w->pivot);
    copy(f->d * g->ld, g->U, w->U);
    observe(f, i, &c);
    report_cell(f, r, i, &c);
    for (int j = 0; j < k; j++) {
        derive_update(f, w, j, &c);
        derive_regression(f, w, j, &c);
    }
    for (int j = 0; out->d_prediction && j < k; j++) {
        const int64_t at = ((r->row + f->system.now) * f->p + i) * k + j;
        out->d_prediction[at] = c.diffuse ? NAN : -w->dv[j];
        out->d_variance[at] = c.diffuse ? NAN : w->dF[j];
    }
    for (int j = 0; c.regular && j < k; j++) {
        const double dv = w->dv[j] / c.F, dF = w->dF[j] / c.F;
        const double d_square = 2 * c.v * dv - c.v * c.v / c.F * dF;
        w->d_squares[j] += d_square;
        w->score[j] -= 0.5 * (dF + d_square);
        for (int l = 0; l < k; l++)
            w->information[j * k + l] += dv * w->dv[l] + 0.5 * dF * w->dF[l] / c.F;
    }
}

static void derive_transition(Filter *f, Derivatives *w) {
    const System *s = &f->system;
    const Matrix *T = &s->matrix[STSMC_T];
    for (int j = 0; j < s->k; j++) {
        transit(s, &f->work, FORWARD, f->d + 1, dX_of(f, w, j, 0));
        sandwich(s, &f->work, FORWARD, dP_of(f, w, j));
    }
    for (int e = 0; e < T->count; e++) {
        const int j = T->weight[e] - 1;
        if (j < 0)
            continue;
        for (int c = 0; c <= f->d; c++)
            dX_of(f, w, j, c)[T->row[e]] += T->unit[e] * ROW(f->X, f->ld, c)[T->col[e]];
        cov_column(&f->P, T->col[e], w->vector);
        transit(s, &f->work, FORWARD, 1, w->vector);
        sym_add_row(f->m, dP_of(f, w, j), T->row[e], T->unit[e], w->vector);
    }
    add_derivative(f, w, STSMC_C);
    add_derivative(f, w, STSMC_Q);
}

static void run_derivatives(Filter *f, const Report *r, Derivatives *w) {
    const stsmc_output *out = &f->call->output;
    const int k = f->system.k;
    add_derivative(f, w, STSMC_A1);
    add_derivative(f, w, STSMC_A);
    add_derivative(f, w, STSMC_P1);
    for (int64_t t = 0; t < f->steps && !interrupted(f, 1 + 2 * k); t++) {
        begin_step(f, t);
        for (int i = 0; i < f->p; i++)
            derive_cell(f, r, w, i);
        derive_transition(f, w);
        end_step(f);
    }
    deliver(f, w->score, k, out->score);
    deliver(f, w->d_squares, k, out->d_squares);
    deliver(f, w->information, k * k, out->information);
}
