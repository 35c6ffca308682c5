#define VARIANT stsmc_schur_baseline_lanes
#define WIDTH 2
#define BY_LANES 1
#include "../schur/schur.h"
