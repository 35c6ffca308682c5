/* The system matrices at the current step, as lists of entries that the terms feed.
 *
 * Correlated observation noise moves into p extra states, with zero rows of T, so that the
 * filter can always take one cell at a time: H then feeds Q, one step ahead, and P1. */

typedef struct {
    int count;
    int *row, *col, *weight;
    real *unit;  /* the term's value, which is the derivative with respect to its weight */
    real *value; /* unit times weight */
    int *first;  /* row i has the entries first[i] to first[i + 1] - 1; not so in Q */
    real *dense; /* the same matrix in full, if it has so many entries that this is faster */
    bool stale;
    /* If the indices go round a short cycle: `row` and `col` at each of its steps. */
    int *table;
    int64_t cycle, phase;
} Matrix;

typedef struct {
    stsmc_term term;
    int matrix;
    int offset, lead; /* added to the indices, and to the time */
    int *place;       /* of each of the term's entries in the matrix; -1 if it is left out */
    int64_t index_step, value_step;
    bool turns; /* its indices move, and are in no table */
} Feed;

/* x += E x or x += E'x, for the entries of a sparse E = T - I. */
typedef struct {
    int *from, *to;
    int *slot, *target, targets; /* to[e] is target[slot[e]] */
    real *dense, *transposed;    /* if T is dense: this direction's matrix, and its transpose */
} Map;

enum { FORWARD, BACKWARD };
enum { LARGEST_TABLE = 1 << 14 };

typedef struct {
    int m, p, k;
    Matrix matrix[MATRICES];
    Map map[2];
    Feed *feeds, **moving;
    Matrix *turning[MATRICES]; /* those with a table */
    int n_feeds, n_moving, n_turning;
    bool changes[MATRICES];
    int *places, *tally;
    bool dense[MATRICES];
    int64_t now;

    /* The problems in the lanes. */
    const stsmc_data *data;
    int64_t start[LANES], length[LANES];
    real *weights; /* 1, then the k weights */
} System;

/* One row of Z, W or G. */
typedef struct {
    int count;
    const int *col;
    const real *value, *dense;
} Row;

static int height(const System *s, const Call *call, int matrix) {
    const bool by_state = matrix >= STSMC_T && matrix <= STSMC_A && matrix != STSMC_D;
    return by_state ? s->m : (int)rows_of(&call->system, matrix);
}

/* The steps until a matrix's indices repeat; 0 if they never move, or are too many to list. */
static int64_t index_cycle(const Call *call, int matrix, int64_t entries) {
    int64_t cycle = 1;
    for (int64_t i = 0; call->turns[matrix] && i < call->system.n_terms; i++) {
        const stsmc_term term = term_at(&call->system, i);
        if (term.matrix == matrix &&
            (cycle = common_multiple(cycle, term.index_steps)) > LARGEST_TABLE)
            return 0;
    }
    return cycle > 1 && cycle * entries <= LARGEST_TABLE ? cycle : 0;
}

static void system_allocate(System *s, const Call *call, Arena *arena) {
    const int64_t noise = call->correlated ? call->entries[STSMC_H] : 0;
    const int m = s->m, ld = padded(m);
    int64_t all = 0;
    for (int id = 0; id < MATRICES; id++) {
        Matrix *X = &s->matrix[id];
        const int64_t given = call->entries[id], rows = height(s, call, id);
        const int64_t room = given + (id == STSMC_T || id == STSMC_Z ? rows : 0) +
                             (id == STSMC_Q || id == STSMC_P1 ? noise : 0);
        X->row = TAKE(arena, int, room, 1);
        X->col = TAKE(arena, int, room, 1);
        X->weight = TAKE(arena, int, room, 1);
        X->unit = TAKE(arena, real, room, 1);
        X->value = TAKE(arena, real, room, 1);
        X->first = TAKE(arena, int, rows + 1, 1);
        if (id == STSMC_T)
            s->dense[id] = given > m + (int64_t)m * m / 6 + 1;
        else if (id == STSMC_Z || id >= STSMC_W)
            s->dense[id] = given > rows * (2 + m / (PER > 1 ? 8 : 3));
        X->dense = s->dense[id] ? TAKE(arena, real, rows, ld) : NULL;
        X->cycle = s->dense[id] ? 0 : index_cycle(call, id, room);
        X->table = TAKE(arena, int, X->cycle, 2 * room);
        all += room;
    }
    for (int way = FORWARD; way <= BACKWARD; way++) {
        s->map[way].slot = TAKE(arena, int, call->entries[STSMC_T] + m, 1);
        s->map[way].target = TAKE(arena, int, m, 1);
    }
    s->map[BACKWARD].dense = s->dense[STSMC_T] ? TAKE(arena, real, m, ld) : NULL;
    s->feeds = TAKE(arena, Feed, call->system.n_terms, 2);
    s->moving = TAKE(arena, Feed *, call->system.n_terms, 2);
    s->places = TAKE(arena, int, all, 1);
    s->tally = TAKE(arena, int, m + s->p + call->system.watched + call->system.shocks, 1);
    s->weights = TAKE(arena, real, s->k + 1, 1);
}

static void add_feed(System *s, const stsmc_term *term, int matrix, int offset, int lead) {
    Feed *feed = &s->feeds[s->n_feeds];
    int *place = s->n_feeds ? feed[-1].place + feed[-1].term.count : s->places;
    *feed = (Feed){*term, matrix, offset, lead, place, 0, 0, false};
    s->n_feeds++;
    const bool initial = matrix >= STSMC_A1 && matrix <= STSMC_A;
    feed->turns = term->index_steps > 1 && !s->matrix[matrix].cycle;
    if (!initial && (feed->turns || term->value_steps > 1 || !term->value))
        s->moving[s->n_moving++] = feed;
    s->changes[matrix] |= term->index_steps > 1 || term->value_steps > 1 || !term->value;
}

static void put(Matrix *X, int at, int row, int col, int weight, double value) {
    X->row[at] = row;
    X->col[at] = col;
    X->weight[at] = weight;
    X->unit[at] = X->value[at] = splat(value);
}

/* Calls `body` with e, row and col for each entry of a feed's first step. */
#define EACH_ENTRY(feed, cols, body)                                                               \
    for (int e = 0, i_ = 0, j_ = 0; e < (feed)->term.count; e++) {                                 \
        const int row = (feed)->offset + ((feed)->term.row ? (feed)->term.row[e] : i_);            \
        const int col = (feed)->offset + ((feed)->term.row ? (feed)->term.col[e] : j_);            \
        if (++j_ == (cols))                                                                        \
            i_++, j_ = 0;                                                                          \
        body                                                                                       \
    }

/* Gives each entry of a matrix its place, in order of rows. A sparse T is kept as T - I: its
 * constant ones on the diagonal are left out, and a row without one starts with a -1. */
static void arrange(System *s, const Call *call, int id) {
    Matrix *X = &s->matrix[id];
    const int rows = height(s, call, id);
    const bool less_identity = id == STSMC_T && !s->dense[id];
    const bool sees_noise = id == STSMC_Z && call->correlated;
    int *extra = s->tally;
    for (int i = 0; i < rows; i++)
        extra[i] = less_identity || sees_noise;
    for (Feed *f = s->feeds; f < s->feeds + s->n_feeds; f++) {
        const stsmc_term *term = &f->term;
        const bool constant = term->value && term->value_steps == 1 && !term->weight;
        if (f->matrix == id)
            EACH_ENTRY(f, cols_of(&call->system, term->matrix), {
                const bool one =
                    less_identity && constant && row == col && extra[row] && term->value[e] == 1;
                extra[row] -= one;
                f->place[e] = one || (is_symmetric(id) && !term->row && col > row) ? -1 : 0;
                X->first[row + 1] += f->place[e] == 0;
            })
    }
    for (int i = 0; i < rows; i++) {
        X->first[i + 1] += X->first[i] + extra[i];
        if (extra[i])
            put(X, X->first[i], i, sees_noise ? s->m - s->p + i : i, 0, sees_noise ? 1 : -1);
        s->tally[i] = X->first[i] + extra[i];
    }
    X->count = X->first[rows];
    for (Feed *f = s->feeds; f < s->feeds + s->n_feeds; f++)
        if (f->matrix == id)
            EACH_ENTRY(f, cols_of(&call->system, f->term.matrix), {
                if (f->place[e] == 0)
                    put(X, f->place[e] = s->tally[row]++, row, col, f->term.weight, 0);
            })
}

static void link_map(System *s, Map *map, int *from, int *to) {
    map->from = from;
    map->to = to;
    for (int i = 0; i < s->m; i++)
        s->tally[i] = -1;
    for (int e = 0; e < s->matrix[STSMC_T].count; e++) {
        if (s->tally[to[e]] < 0)
            map->target[s->tally[to[e]] = map->targets++] = to[e];
        map->slot[e] = s->tally[to[e]];
    }
}

INLINE int64_t wrap(int64_t step, int64_t steps) {
    if ((uint64_t)step < (uint64_t)steps)
        return step;
    if (step == steps || step == -1)
        return step < 0 ? steps - 1 : 0;
    return (step % steps + steps) % steps;
}

INLINE void load_indices(System *s, const Feed *f) {
    Matrix *X = &s->matrix[f->matrix];
    const int32_t *row = f->term.row + f->index_step * f->term.count;
    const int32_t *col = f->term.col + f->index_step * f->term.count;
    for (int e = 0; e < f->term.count; e++) {
        if (f->place[e] < 0)
            continue;
        X->row[f->place[e]] = f->offset + row[e];
        X->col[f->place[e]] = f->offset + col[e];
    }
}

INLINE void turn(Matrix *X, int64_t steps) {
    X->phase = wrap(X->phase + steps, X->cycle);
    X->row = X->table + 2 * X->count * X->phase;
    X->col = X->row + X->count;
}

static void list_indices(System *s, Matrix *X) {
    const int *row = X->row, *col = X->col;
    for (int64_t step = 0; step < X->cycle; step++) {
        turn(X, step - X->phase);
        memcpy(X->row, row, (size_t)X->count * sizeof *row);
        memcpy(X->col, col, (size_t)X->count * sizeof *col);
        for (Feed *f = s->feeds; f < s->feeds + s->n_feeds; f++)
            if (&s->matrix[f->matrix] == X && f->term.index_steps > 1) {
                f->index_step = wrap(step, f->term.index_steps);
                load_indices(s, f);
            }
    }
    s->turning[s->n_turning++] = X;
}

/* Lays out the entries, once a call, in memory that is zero. */
static void system_arrange(System *s, const Call *call) {
    s->data = &call->data;
    for (int64_t i = 0; i < call->system.n_terms; i++) {
        const stsmc_term term = term_at(&call->system, i);
        if (term.matrix == STSMC_H && call->correlated) {
            add_feed(s, &term, STSMC_Q, s->m - s->p, 1);
            add_feed(s, &term, STSMC_P1, s->m - s->p, 0);
        } else if (term.matrix < STSMC_W || call->task >= STSMC_FILTER) {
            add_feed(s, &term, term.matrix, 0, 0);
        }
    }
    for (int id = 0; id < MATRICES; id++) {
        arrange(s, call, id);
        if (s->matrix[id].cycle)
            list_indices(s, &s->matrix[id]);
    }
    Matrix *T = &s->matrix[STSMC_T];
    link_map(s, &s->map[FORWARD], T->col, T->row);
    link_map(s, &s->map[BACKWARD], T->row, T->col);
    s->map[FORWARD].dense = s->map[BACKWARD].transposed = T->dense;
    s->map[FORWARD].transposed = s->map[BACKWARD].dense;
}

/* Column j of x at step t; a problem that has ended repeats its last row. */
INLINE real x_at(const System *s, int64_t t, int64_t j) {
    real x = ZERO;
    /* Unrolled, the vector is built in registers; read back from memory it would stall. */
#pragma GCC unroll 8
    for (int l = 0; l < LANES; l++) {
        const int64_t row = s->start[l] + (t < s->length[l] ? t : s->length[l] - 1);
        LANE(x, l) = s->length[l] ? s->data->x[row * s->data->columns + j] : 0;
    }
    return x;
}

static void load_values(System *s, const Feed *f) {
    Matrix *X = &s->matrix[f->matrix];
    const stsmc_term *term = &f->term;
    const real weight = s->weights[term->weight];
    for (int e = 0; e < term->count; e++) {
        const int at = f->place[e];
        if (at < 0)
            continue;
        X->unit[at] = term->value ? splat(term->value[f->value_step * term->count + e])
                                  : x_at(s, s->now + f->lead, term->column + e);
        X->value[at] = weight * X->unit[at];
    }
}

static void refresh_dense(System *s, Matrix *X) {
    const int ld = padded(s->m);
    real *transposed = X == &s->matrix[STSMC_T] ? s->map[BACKWARD].dense : NULL;
    X->stale = false;
    for (int i = 0; X->count && i <= X->row[X->count - 1]; i++)
        clear(ld, ROW(X->dense, ld, i));
    for (int e = 0; e < X->count; e++)
        ROW(X->dense, ld, X->row[e])[X->col[e]] += X->value[e];
    for (int e = 0; transposed && e < X->count; e++)
        ROW(transposed, ld, X->col[e])[X->row[e]] = ROW(X->dense, ld, X->row[e])[X->col[e]];
}

/* Loads step 0 of the problems from `first` on. Spare lanes repeat the last problem. */
static void system_bind(System *s, int64_t first) {
    const stsmc_data *data = s->data;
    s->weights[0] = ONE;
    for (int l = 0; l < LANES; l++) {
        const int64_t i = first + l < data->problems ? first + l : data->problems - 1;
        s->start[l] = start_of(data, i);
        s->length[l] = length_of(data, i);
        for (int j = 0; j < s->k; j++)
            LANE(s->weights[j + 1], l) = data->weights[i * s->k + j];
    }
    s->now = 0;
    for (int i = 0; i < s->n_turning; i++)
        turn(s->turning[i], data->origin - s->turning[i]->phase);
    for (Feed *f = s->feeds; f < s->feeds + s->n_feeds; f++) {
        f->index_step = wrap(data->origin + f->lead, f->term.index_steps);
        f->value_step = wrap(data->origin + f->lead, f->term.value_steps);
        if (f->turns)
            load_indices(s, f);
        load_values(s, f);
    }
    for (int id = 0; id < MATRICES; id++)
        if (s->dense[id])
            refresh_dense(s, &s->matrix[id]);
}

static void reload(System *s, int64_t jump) {
    bool stale = false;
    for (int i = 0; i < s->n_moving; i++) {
        Feed *f = s->moving[i];
        if (f->turns) {
            f->index_step = wrap(f->index_step + jump, f->term.index_steps);
            load_indices(s, f);
        }
        if (f->term.value_steps > 1 || !f->term.value) {
            f->value_step = wrap(f->value_step + jump, f->term.value_steps);
            load_values(s, f);
        }
        if (s->dense[f->matrix])
            stale = s->matrix[f->matrix].stale = true;
    }
    for (int id = 0; stale && id < MATRICES; id++)
        if (s->matrix[id].stale)
            refresh_dense(s, &s->matrix[id]);
}

/* Moves to step t, touching only what changes with time. */
INLINE void seek(System *s, int64_t t) {
    const int64_t jump = t - s->now;
    s->now = t;
    for (int i = 0; i < s->n_turning; i++)
        turn(s->turning[i], jump);
    if (s->n_moving)
        reload(s, jump);
}

INLINE Row row_of(const System *s, int matrix, int i) {
    const Matrix *X = &s->matrix[matrix];
    return (Row){X->first[i + 1] - X->first[i], X->col + X->first[i], X->value + X->first[i],
                 X->dense ? ROW(X->dense, padded(s->m), i) : NULL};
}

/* Entry i of the diagonal H or the vector d. */
INLINE real cell_of(const System *s, int matrix, int i) {
    const Matrix *X = &s->matrix[matrix];
    real sum = ZERO;
    for (int e = X->first[i]; e < X->first[i + 1]; e++)
        sum += X->value[e];
    return sum;
}

/* The derivative of the same with respect to a weight. */
static inline real d_cell_of(const System *s, int matrix, int i, int weight) {
    const Matrix *X = &s->matrix[matrix];
    real sum = ZERO;
    for (int e = X->first[i]; e < X->first[i + 1]; e++)
        if (X->weight[e] == weight)
            sum += X->unit[e];
    return sum;
}
