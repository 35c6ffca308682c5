#define VARIANT stsmc_baseline_rows
#define WIDTH 2
#define BY_LANES 0
#include "../engine/engine.h"
