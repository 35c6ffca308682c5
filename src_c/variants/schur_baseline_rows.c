#define VARIANT stsmc_schur_baseline_rows
#define WIDTH 2
#define BY_LANES 0
#include "../schur/schur.h"
