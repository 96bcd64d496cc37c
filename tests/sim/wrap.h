/* SPDX-License-Identifier: Apache-2.0 */

/* The linker sends each call of a function in SIM_WRAPPED (see automake.mk) to
 * its WRAPPER, unless the caller is in the function's own file. */

#ifndef SVR_SIM_WRAP_H
#define SVR_SIM_WRAP_H 1

#define WRAPPER(NAME) __wrap_##NAME
#define REAL(NAME) __real_##NAME

/* Holds both to the type of the function. */
#define DECLARE_WRAPPER(NAME) typeof(NAME) WRAPPER(NAME), REAL(NAME)

#endif /* tests/sim/wrap.h */
