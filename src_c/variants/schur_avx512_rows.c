#define VARIANT stsmc_schur_avx512_rows
#define TARGET "avx512f,avx512dq,fma"
#define WIDTH 8
#define BY_LANES 0
#define BODY "../schur/schur.h"
#include "x86.h"
