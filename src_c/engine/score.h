/* The log-likelihood, its score and the average information.
 *
 * With r and N taken between two steps, and a^ the smoothed state,
 *
 *     dL/dH = (u^2 - D)/2,   dL/dQ = (r r' - N)/2,   dL/dT = r a^' - N T P_{t|t}.
 *
 * The terms in the data alone make up -d(squares)/2. The average information is
 * w_j' Pi w_k / 2, where Pi y = u and w_j = (d Var(y) / d weight j) u is a working series:
 * the model's own response to the smoothed shocks, filtered with the gains at hand. */

typedef struct {
    real *fitted, *expected; /* k + 1: the score is their difference, over two */

    /* For the weighted entries of T. */
    int *column_of, *columns, n_columns; /* the states that they read */
    int *drift_of, n_drifts;             /* the weights that they carry */
    real *tracks;                        /* a step and column: T P e_j, then row j of X */
    real *smoothed;                      /* a^_j in each column of the filter */
    real *rho, *pushes;                  /* the adjoint of dT; each step's dT a^ + Q rho */

    real *shocks;  /* a step: r */
    real *u;       /* a cell */
    real *working; /* k x m: each working state less its filtered estimate */
    real *w, *information, *overlap;
} Score;

static void score_allocate(Score *s, const Filter *f, Arena *arena, Arena *tape) {
    const Call *call = f->call;
    const int k = f->system.k;
    int64_t entries = 0, terms = 0;
    for (int64_t i = 0; call->weighted[STSMC_T] && i < call->system.n_terms; i++) {
        const stsmc_term term = term_at(&call->system, i);
        if (term.matrix == STSMC_T && term.weight)
            entries += term.count, terms++;
    }
    const int64_t columns = entries < f->m ? entries : f->m, drifts = terms < k ? terms : k;
    s->fitted = TAKE(arena, real, 1, k + 1);
    s->expected = TAKE(arena, real, 1, k + 1);
    s->column_of = TAKE(arena, int, 1, f->m);
    s->columns = TAKE(arena, int, 1, f->m);
    s->drift_of = TAKE(arena, int, 1, k + 1);
    s->tracks = TAKE(tape, real, call->longest * columns, f->ld + f->diffuse.ld);
    s->smoothed = TAKE(arena, real, columns, f->diffuse.ld);
    s->rho = TAKE(arena, real, drifts, f->ld);
    s->pushes = TAKE(tape, real, call->longest * drifts, f->ld);
    s->shocks = TAKE(tape, real, call->longest, f->ld);
    s->u = TAKE(tape, real, call->longest, f->p);
    s->working = TAKE(arena, real, k, f->ld);
    s->w = TAKE(arena, real, f->p, padded(k));
    s->information = TAKE(arena, real, k, padded(k));
    s->overlap = TAKE(arena, real, f->d, k);
}

/* Numbers the columns and the weights of T from 1; zero marks the rest. */
static void score_start(Score *s, const Filter *f) {
    const Matrix *T = &f->system.matrix[STSMC_T];
    s->n_columns = s->n_drifts = 0;
    for (int e = 0; e < T->count; e++) {
        if (T->weight[e] && !s->column_of[T->col[e]]) {
            s->columns[s->n_columns] = T->col[e];
            s->column_of[T->col[e]] = ++s->n_columns;
        }
        if (T->weight[e] && !s->drift_of[T->weight[e]])
            s->drift_of[T->weight[e]] = ++s->n_drifts;
    }
}

INLINE real *track_at(const Filter *f, const Score *s, int column) {
    return ROW(s->tracks, f->ld + f->diffuse.ld, f->system.now * s->n_columns + column);
}

INLINE real *push_at(const Filter *f, const Score *s, int drift) {
    return ROW(s->pushes, f->ld, f->system.now * s->n_drifts + drift);
}

static void record_tracks(Filter *f, Score *s) {
    for (int i = 0; i < s->n_columns; i++) {
        real *track = track_at(f, s, i);
        clear(f->ld + f->diffuse.ld, track);
        cov_column(&f->P, s->columns[i], track);
        transit(&f->system, &f->work, FORWARD, 1, track);
        for (int j = 0; j <= f->d; j++)
            track[f->ld + j] = ROW(f->X, f->ld, j)[s->columns[i]];
    }
}

APART void filter_cell(Filter *f, Backward *b, int i) {
    Cell cell;
    predict(f, i, &cell);
    observe_on_tape(f, b, i, &cell);
}

/* Filters the problems in the lanes; `b` and `s` are NULL if only the likelihood is wanted. */
static void likelihood_pass(Filter *f, Backward *b, Score *s) {
    for (int64_t t = 0; t < f->steps && !interrupted(f, 1); t++) {
        begin_step(f, t);
        for (int i = 0; i < f->p; i++)
            filter_cell(f, b, i);
        if (s && s->n_columns)
            record_tracks(f, s);
        end_step(f);
    }
}

/* Adds the score of the weights in Q or P1. */
INLINE void score_covariance(const Filter *f, const Backward *b, Score *s, const Matrix *X) {
    const real *r = ROW(b->r, f->ld, f->d);
    for (int e = 0; e < X->count; e++) {
        const int i = X->row[e], j = X->col[e];
        if (!X->weight[e])
            continue;
        const real unit = i == j ? X->unit[e] : 2 * X->unit[e];
        real N = sym_at(f->m, b->N, i, j);
        for (int c = 0; c < f->d; c++)
            N -= f->diffuse.e[c] * ROW(b->r, f->ld, c)[i] * ROW(b->r, f->ld, c)[j];
        s->fitted[X->weight[e]] += unit * r[i] * r[j];
        s->expected[X->weight[e]] += unit * N;
    }
}

/* y += X x, for Q or P1. */
static void add_product(const Matrix *X, const real *x, real *y) {
    for (int e = 0; e < X->count; e++)
        entry_axpy(X, e, X->value[e], x, y);
}

/* Adds the score of the weights in T, and records what they push into their working states. */
static void score_transition(Filter *f, const Backward *b, Score *s) {
    const Matrix *T = &f->system.matrix[STSMC_T];
    const int d = f->d, ldc = f->diffuse.ld;
    for (int i = 0; i < s->n_columns; i++) {
        real *track = track_at(f, s, i), *smoothed = ROW(s->smoothed, ldc, i);
        whiten(&f->diffuse, 1, track + f->ld, smoothed);
        for (int c = 0; c <= d; c++)
            smoothed[c] += dot(f->m, track, ROW(b->r, f->ld, c));
    }
    for (int j = 0; j < s->n_drifts; j++) {
        clear(f->ld, push_at(f, s, j));
        add_product(&f->system.matrix[STSMC_Q], ROW(s->rho, f->ld, j), push_at(f, s, j));
    }
    transit(&f->system, &f->work, BACKWARD, s->n_drifts, s->rho);
    for (int e = 0, loaded = -1; e < T->count; e++) {
        const int i = T->row[e], weight = T->weight[e];
        if (!weight)
            continue;
        if (i != loaded)
            sym_row(f->m, b->N, loaded = i, ONE, true, b->NK);
        const int column = s->column_of[T->col[e]] - 1, drift = s->drift_of[weight] - 1;
        const real *smoothed = ROW(s->smoothed, ldc, column), r = ROW(b->r, f->ld, d)[i];
        real NTP = dot(f->m, b->NK, track_at(f, s, column));
        for (int c = 0; c < d; c++)
            NTP -= f->diffuse.e[c] * ROW(b->r, f->ld, c)[i] * smoothed[c];
        s->fitted[weight] += 2 * T->unit[e] * r * smoothed[d];
        s->expected[weight] += 2 * T->unit[e] * NTP;
        push_at(f, s, drift)[i] += T->unit[e] * smoothed[d];
        ROW(s->rho, f->ld, drift)[T->col[e]] += T->unit[e] * r;
    }
}

/* Writes cell i of the current step to each problem's place in an array shaped like y. */
INLINE void scatter(const Filter *f, int i, real value, double *cells) {
    const System *s = &f->system;
    for (int l = 0; cells && l < lanes_in_use(f); l++)
        if (s->now < s->length[l])
            cells[(s->start[l] + s->now) * f->p + i] = LANE(value, l);
}

static void score_pass(Filter *f, Backward *b, Score *s) {
    const Matrix *H = &f->system.matrix[STSMC_H];
    for (int64_t t = f->steps - 1; t >= 0 && !interrupted(f, 1); t--) {
        seek(&f->system, t);
        copy(f->ld, ROW(b->r, f->ld, f->d), ROW(s->shocks, f->ld, t));
        score_covariance(f, b, s, &f->system.matrix[STSMC_Q]);
        if (s->n_columns)
            score_transition(f, b, s);
        step_back(f, b);
        for (int i = f->p - 1; i >= 0; i--) {
            const real D = cell_back(f, b, i), u = s->u[t * f->p + i] = b->u[f->d];
            scatter(f, i, u, f->call->u);
            scatter(f, i, D, f->call->D);
            for (int e = H->first[i]; e < H->first[i + 1]; e++) {
                s->fitted[H->weight[e]] += H->unit[e] * u * u;
                s->expected[H->weight[e]] += H->unit[e] * D;
            }
        }
    }
    score_covariance(f, b, s, &f->system.matrix[STSMC_P1]);
}

/* Adds dX r to the working state of each weight in Q or P1. */
INLINE void push_shocks(const Filter *f, Score *s, const Matrix *X, const real *r) {
    for (int e = 0; e < X->count; e++)
        if (X->weight[e])
            entry_axpy(X, e, X->unit[e], r, ROW(s->working, f->ld, X->weight[e] - 1));
}

/* Filters every working series through the cells of a step. A joint model has hundreds of both, so
 * a few series at a time meet all the cells, and stay in the cache meanwhile. */
APART void filter_working_series(const Filter *f, const Backward *b, Score *s) {
    enum { FEW = 8 };
    const Matrix *H = &f->system.matrix[STSMC_H];
    const int k = f->system.k, ld = padded(k);
    for (int i = 0; i < f->p; i++) {
        real *w = ROW(s->w, ld, i);
        clear(k, w);
        for (int e = H->first[i]; e < H->first[i + 1]; e++)
            if (H->weight[e])
                w[H->weight[e] - 1] += H->unit[e] * s->u[f->system.now * f->p + i];
    }
    for (int first = 0; first < k; first += FEW) {
        const int end = first + FEW < k ? first + FEW : k;
        for (int i = 0; i < f->p; i++) {
            const Row z = row_of(&f->system, STSMC_Z, i);
            const real *errors = errors_at(f, b, i), *K = gain_at(f, b, i);
            real *w = ROW(s->w, ld, i);
            for (int j = first; j < end; j++)
                w[j] += row_dot(f->m, &z, ROW(s->working, f->ld, j));
            for (int j = first; j < end; j++) {
                const real scaled = w[j] * errors[f->d + 1];
                axpy(f->m, -w[j], K, ROW(s->working, f->ld, j));
                axpy(j + 1, scaled, w, ROW(s->information, ld, j));
                for (int c = 0; c < f->d; c++)
                    s->overlap[c * k + j] += scaled * errors[c];
            }
        }
    }
}

static void information_pass(Filter *f, const Backward *b, Score *s) {
    const System *system = &f->system;
    const int k = system->k;
    push_shocks(f, s, &system->matrix[STSMC_P1], ROW(b->r, f->ld, f->d));
    for (int j = 0; j < k; j++)
        if (s->drift_of[j + 1])
            add_product(&system->matrix[STSMC_P1], ROW(s->rho, f->ld, s->drift_of[j + 1] - 1),
                        ROW(s->working, f->ld, j));
    for (int64_t t = 0; t < f->steps && !interrupted(f, 1); t++) {
        seek(&f->system, t);
        filter_working_series(f, b, s);
        transit(system, &f->work, FORWARD, k, s->working);
        push_shocks(f, s, &system->matrix[STSMC_Q], ROW(s->shocks, f->ld, t));
        for (int j = 0; s->n_drifts && j < k; j++)
            if (s->drift_of[j + 1])
                axpy(f->m, ONE, push_at(f, s, s->drift_of[j + 1] - 1), ROW(s->working, f->ld, j));
    }
    /* The rows lose their padding, and each entry moves before it could be overwritten. */
    for (int j = 0; j < k; j++)
        for (int l = 0; l <= j; l++) {
            real sum = ROW(s->information, padded(k), j)[l];
            for (int c = 0; c < f->d; c++)
                sum -= f->diffuse.e[c] * s->overlap[c * k + j] * s->overlap[c * k + l];
            s->information[j * k + l] = s->information[l * k + j] = 0.5 * sum;
        }
}

static void run_score(Filter *f, Backward *b, Score *s) {
    const stsmc_output *output = &f->call->output;
    const int k = f->system.k;
    score_start(s, f);
    likelihood_pass(f, b, s);
    score_pass(f, b, s);
    if (output->information)
        information_pass(f, b, s);
    for (int j = 1; j <= k; j++) {
        s->expected[j] = 0.5 * (s->fitted[j] - s->expected[j]);
        s->fitted[j] = -s->fitted[j];
    }
    deliver(f, s->expected + 1, k, output->score);
    deliver(f, s->fitted + 1, k, output->d_squares);
    deliver(f, s->information, k * k, output->information);
}
