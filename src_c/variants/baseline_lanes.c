#define VARIANT stsmc_baseline_lanes
#define WIDTH 2
#define BY_LANES 1
#include "../engine/engine.h"
