/* cmocka, and the headers that it needs before it. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

/* Declares a test that has no fixture. */
#define TEST(name) static void name(void **state __attribute__((unused)))

/* Like assert_true, but the static analyser knows that a failure does not return. */
#define require(condition) ((condition) ? (void)0 : (fail_msg_at(#condition, __FILE__, __LINE__)))

__attribute__((noreturn)) static inline void fail_msg_at(const char *condition, const char *file,
                                                         int line)
{
    _assert_true(0, condition, file, line);
    __builtin_trap();
}
