/* Each cell's prediction, for problems in lanes. They carry no diffuse columns, so the filter's own
 * error and variance are the whole answer. */

/* `row` is where the first lane's problem starts in the outputs, and moves past the last lane's. */
static void prediction_pass(Filter *f, int64_t *row) {
    const stsmc_output *output = &f->call->output;
    const int lanes = lanes_in_use(f);
    int64_t first[LANES];
    for (int l = 0; l < lanes; *row += f->system.length[l++])
        first[l] = *row;
    for (int64_t t = 0; t < f->steps && !interrupted(f, 1); t++) {
        begin_step(f, t);
        for (int i = 0; i < f->p; i++) {
            Cell c;
            predict(f, i, &c);
            observe(f, i, &c);
            const real mean = pick(c.diffuse, splat(NAN), c.y - c.v);
            const real known = pick(c.seen, c.F, larger(c.given, c.H));
            const real variance = pick(c.diffuse, splat(INFINITY), known);
            for (int l = 0; output->prediction && l < lanes; l++)
                if (t < f->system.length[l]) {
                    output->prediction[(first[l] + t) * f->p + i] = LANE(mean, l);
                    output->variance[(first[l] + t) * f->p + i] = LANE(variance, l);
                }
        }
        end_step(f);
    }
}
