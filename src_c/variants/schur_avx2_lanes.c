#define VARIANT stsmc_schur_avx2_lanes
#define TARGET "avx2,fma"
#define WIDTH 4
#define BY_LANES 1
#define BODY "../schur/schur.h"
#include "x86.h"
