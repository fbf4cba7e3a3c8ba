/* MongoDB's four types of number: 32-bit and 64-bit integers, doubles and decimals. */
#include "db/mongo/value.h"

#include <math.h>

_Static_assert(__LDBL_MANT_DIG__ >= 64, "a long double must hold any 64-bit integer");

/* IEEE 754's decimal128, in its binary encoding: a sign, 14 bits of exponent, 113 of digits. */
#define DECIMAL_BIAS 6176
#define DECIMAL_EXPONENT_SHIFT 49
#define DECIMAL_DIGITS_LIMIT ((__int128)100000000000000000 * 100000000000000000)

struct decimal {
    __int128 digits;
    int exponent;
};

bool mongo_is_number(bson_value_t value)
{
    return value.value_type == BSON_TYPE_INT32 || value.value_type == BSON_TYPE_INT64 ||
           value.value_type == BSON_TYPE_DOUBLE || value.value_type == BSON_TYPE_DECIMAL128;
}

long double mongo_real(bson_value_t number)
{
    char text[BSON_DECIMAL128_STRING];

    switch (number.value_type) {
    case BSON_TYPE_INT32:
        return number.value.v_int32;
    case BSON_TYPE_INT64:
        return number.value.v_int64;
    case BSON_TYPE_DOUBLE:
        return number.value.v_double;
    case BSON_TYPE_DECIMAL128:
        bson_decimal128_to_string(&number.value.v_decimal128, text);
        return strtold(text, NULL);
    default:
        return NAN;
    }
}

bool mongo_is_integer(bson_value_t value, int64_t *integer)
{
    long double real = mongo_real(value);

    if (!(real >= -0x1p63L && real < 0x1p63L) || real != (int64_t)real)
        return false;
    *integer = (int64_t)real;
    return true;
}

int64_t mongo_integer(bson_value_t value)
{
    int64_t integer = 0;

    return mongo_is_integer(value, &integer) ? integer : 0;
}

bson_value_t mongo_from_integer(int64_t integer)
{
    if (integer >= INT32_MIN && integer <= INT32_MAX)
        return (bson_value_t){.value_type = BSON_TYPE_INT32, .value.v_int32 = (int32_t)integer};
    return (bson_value_t){.value_type = BSON_TYPE_INT64, .value.v_int64 = integer};
}

/* Only for a finite number. The server takes a double to 15 digits. */
static bool to_decimal(bson_value_t number, struct decimal *decimal)
{
    bson_decimal128_t bits = {0};
    char text[32];

    if (number.value_type == BSON_TYPE_DECIMAL128) {
        bits = number.value.v_decimal128;
    } else if (number.value_type == BSON_TYPE_DOUBLE && number.value.v_double != 0) {
        snprintf(text, sizeof(text), "%.14e", number.value.v_double);
        bson_decimal128_from_string(text, &bits);
    } else {
        *decimal = (struct decimal){.digits = mongo_integer(number)};
        return true;
    }
    if ((bits.high >> 61 & 3) == 3)
        return false;

    uint64_t high_digits = bits.high & ((UINT64_C(1) << DECIMAL_EXPONENT_SHIFT) - 1);
    __int128 digits = (__int128)high_digits << 64 | bits.low;

    decimal->digits = bits.high >> 63 ? -digits : digits;
    decimal->exponent = (int)(bits.high >> DECIMAL_EXPONENT_SHIFT & 0x3fff) - DECIMAL_BIAS;
    return true;
}

static bool fits(__int128 digits)
{
    return digits < DECIMAL_DIGITS_LIMIT && digits > -DECIMAL_DIGITS_LIMIT;
}

static bool lower_exponent(struct decimal *decimal, int exponent)
{
    for (; decimal->exponent > exponent && fits(decimal->digits); decimal->exponent--)
        decimal->digits *= 10;
    return decimal->exponent <= exponent;
}

/* Gives both one exponent, unless that takes too many digits. */
static bool align(bson_value_t a, bson_value_t b, struct decimal *first, struct decimal *second)
{
    return to_decimal(a, first) && to_decimal(b, second) &&
           lower_exponent(first, second->exponent) && lower_exponent(second, first->exponent);
}

static bool either_is(bson_type_t type, bson_value_t a, bson_value_t b)
{
    return a.value_type == type || b.value_type == type;
}

bool mongo_order_numbers(bson_value_t a, bson_value_t b, int *order)
{
    struct decimal first;
    struct decimal second;

    if (either_is(BSON_TYPE_DECIMAL128, a, b) && !either_is(BSON_TYPE_DOUBLE, a, b) &&
        align(a, b, &first, &second)) {
        *order = (first.digits > second.digits) - (first.digits < second.digits);
        return true;
    }

    long double x = mongo_real(a);
    long double y = mongo_real(b);

    *order = (x > y) - (x < y);
    return !isnan(x) == !isnan(y);
}

/* A sum that the server would round does not fit. */
static bool add_decimals(bson_value_t a, bson_value_t b, bson_value_t *sum)
{
    struct decimal first;
    struct decimal second;

    if (!align(a, b, &first, &second) || !fits(first.digits + second.digits))
        return false;

    __int128 total = first.digits + second.digits;
    __int128 digits = total < 0 ? -total : total;
    int exponent = first.exponent + DECIMAL_BIAS;

    sum->value_type = BSON_TYPE_DECIMAL128;
    sum->value.v_decimal128.low = (uint64_t)digits;
    sum->value.v_decimal128.high = (uint64_t)(total < 0) << 63 |
                                   (uint64_t)exponent << DECIMAL_EXPONENT_SHIFT |
                                   (uint64_t)(digits >> 64);
    return true;
}

bool mongo_add(bson_value_t a, bson_value_t b, bson_value_t *sum)
{
    int64_t total = 0;

    if (either_is(BSON_TYPE_DECIMAL128, a, b))
        return add_decimals(a, b, sum);
    if (either_is(BSON_TYPE_DOUBLE, a, b)) {
        sum->value_type = BSON_TYPE_DOUBLE;
        sum->value.v_double = (double)mongo_real(a) + (double)mongo_real(b);
        return true;
    }
    if (__builtin_add_overflow(mongo_integer(a), mongo_integer(b), &total))
        return false;
    *sum = either_is(BSON_TYPE_INT64, a, b)
               ? (bson_value_t){.value_type = BSON_TYPE_INT64, .value.v_int64 = total}
               : mongo_from_integer(total);
    return true;
}
