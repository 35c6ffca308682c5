/* Compiles the file BODY for the x86-64 extensions in TARGET, with no compiler flag. */
#include "../call.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define PRAGMA_TEXT(text) _Pragma(#text)
#define PRAGMA(text) PRAGMA_TEXT(text)

#if defined(__clang__)
PRAGMA(clang attribute push(__attribute__((target(TARGET))), apply_to = function))
#include BODY
PRAGMA(clang attribute pop)
#else
PRAGMA(GCC target(TARGET))
#include BODY
#endif
#endif
