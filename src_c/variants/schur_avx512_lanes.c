#define VARIANT stsmc_schur_avx512_lanes
#define TARGET "avx512f,avx512dq,fma"
#define WIDTH 8
#define BY_LANES 1
#define BODY "../schur/schur.h"
#include "x86.h"
