#define VARIANT stsmc_avx2_lanes
#define TARGET "avx2,fma"
#define WIDTH 4
#define BY_LANES 1
#define BODY "../engine/engine.h"
#include "x86.h"
