#define VARIANT stsmc_schur_avx2_rows
#define TARGET "avx2,fma"
#define WIDTH 4
#define BY_LANES 0
#define BODY "../schur/schur.h"
#include "x86.h"
