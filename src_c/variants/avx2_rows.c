#define VARIANT stsmc_avx2_rows
#define TARGET "avx2,fma"
#define WIDTH 4
#define BY_LANES 0
#define BODY "../engine/engine.h"
#include "x86.h"
