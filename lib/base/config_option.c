/* The table of options, and each type of value to and from text. */
#include "base/config_private.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>

const struct config_option config_options[] = {
#define ROW(section, key, place, type, live, ...) \
    {section, key, place, OPTION_##type, __VA_ARGS__, live},
#define OPTION(section, key, type, ...) \
    ROW(#section, #key, offsetof(struct config, section##_##key), type, false, __VA_ARGS__)
#define LIVE_OPTION(section, key, type, ...) \
    ROW(#section, #key, offsetof(struct config, section##_##key), type, true, __VA_ARGS__)
#define DATABASE_OPTION(key, type, ...) \
    ROW("database", #key, offsetof(struct database_config, key), type, true, __VA_ARGS__)
#define KEYSPACE_OPTION(key, type, ...) \
    ROW("keyspace", #key, offsetof(struct keyspace_config, key), type, true, __VA_ARGS__)
#define STATEMENT_OPTION(key, type, ...) \
    ROW("statement", #key, offsetof(struct statement_config, key), type, true, __VA_ARGS__)
#include "base/options.def"
};

const size_t config_option_count = ARRAY_LENGTH(config_options);

/* A unit and its size, or a choice and its number. The first word for a value is the usual one. */
struct word {
    const char *text;
    uint64_t value;
};

static const struct word no_units[] = {{"", 1}, {0}};
static const struct word byte_units[] = {
    {"T", 1024 * GIB},   {"G", GIB},   {"M", MIB},   {"K", KIB},   {"", 1},
    {"TB", 1024 * GIB},  {"GB", GIB},  {"MB", MIB},  {"KB", KIB},  {"B", 1},
    {"TiB", 1024 * GIB}, {"GiB", GIB}, {"MiB", MIB}, {"KiB", KIB}, {0},
};
static const struct word time_units[] = {
    {"h", 3600000000000},
    {"m", 60000000000},
    {"s", 1000000000},
    {"ms", 1000000},
    {"us", 1000},
    {"ns", 1},
    {"min", 60000000000},
    {"sec", 1000000000},
    {"second", 1000000000},
    {"seconds", 1000000000},
    {"minute", 60000000000},
    {"minutes", 60000000000},
    {"hour", 3600000000000},
    {"hours", 3600000000000},
    {0},
};
static const struct word flags[] = {
    {"yes", 1}, {"no", 0}, {"true", 1}, {"false", 0}, {"on", 1},
    {"off", 0}, {"1", 1},  {"0", 0},    {0},
};
static const struct word log_levels[] = {
    {"error", LOG_LEVEL_ERROR},
    {"warning", LOG_LEVEL_WARNING},
    {"info", LOG_LEVEL_INFO},
    {"debug", LOG_LEVEL_DEBUG},
    {0},
};
static const struct word modes[] = {
    {"cache", KEYSPACE_CACHE},
    {"pinned", KEYSPACE_PINNED},
    {"write-back", KEYSPACE_WRITE_BACK},
    {"write-through", KEYSPACE_WRITE_THROUGH},
    {"write-around", KEYSPACE_WRITE_AROUND},
    {0},
};
static const struct word key_types[] = {
    {"auto", KEY_TYPE_AUTO},
    {"text", KEY_TYPE_TEXT},
    {"integer", KEY_TYPE_INTEGER},
    {"objectid", KEY_TYPE_OBJECT_ID},
    {0},
};
static const struct word orders[] = {
    {"auto", ORDER_AUTO},
    {"journal", ORDER_JOURNAL},
    {"keys", ORDER_KEYS},
    {0},
};
static const struct word tls_modes[] = {
    {"auto", TLS_AUTO}, {"off", TLS_OFF}, {"require", TLS_REQUIRE}, {"verify", TLS_VERIFY}, {0},
};

/* The types whose value is one number: either digits and a unit, or one of some choices. */
static const struct scalar {
    size_t bytes;
    const struct word *units;
    const struct word *choices;
    const char *expected;
} scalars[] = {
    [OPTION_COUNT] = {sizeof(uint32_t), no_units, NULL, "a whole number"},
    [OPTION_BYTES] = {sizeof(uint64_t), byte_units, NULL, "a whole size such as 512K, 64M or 2G"},
    [OPTION_DURATION] = {sizeof(uint64_t), time_units, NULL, "a whole time such as 250ms or 2s"},
    [OPTION_FLAG] = {sizeof(bool), NULL, flags, "yes or no"},
    [OPTION_LOG_LEVEL] = {sizeof(enum log_level), NULL, log_levels,
                          "error, warning, info or debug"},
    [OPTION_MODE] = {sizeof(enum keyspace_mode), NULL, modes,
                     "cache, pinned, write-back, write-through or write-around"},
    [OPTION_KEY_TYPE] = {sizeof(enum key_type), NULL, key_types, "auto, text, integer or objectid"},
    [OPTION_ORDER] = {sizeof(enum order), NULL, orders, "auto, journal or keys"},
    [OPTION_TLS] = {sizeof(enum tls_mode), NULL, tls_modes, "auto, off, require or verify"},
};

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "fields are copied by their low bytes");

static const char *word_for(const struct word *words, uint64_t value)
{
    while (words->value != value)
        words++;
    return words->text;
}

const char *keyspace_mode_name(enum keyspace_mode mode)
{
    return word_for(modes, mode);
}

const char *key_type_name(enum key_type type)
{
    return word_for(key_types, type);
}

const char *order_name(enum order order)
{
    return word_for(orders, order);
}

static bool find_word(const struct word *words, const char *text, uint64_t *value)
{
    for (; words->text != NULL; words++) {
        if (strcasecmp(words->text, text) == 0) {
            *value = words->value;
            return true;
        }
    }
    return false;
}

/* Moves past the digits and any blanks around them. Too many digits read as UINT64_MAX. */
static bool take_number(const char **text, uint64_t *number)
{
    const char *start = *text + strspn(*text, " \t");
    char *end = NULL;

    if (!isdigit((unsigned char)*start))
        return false;
    *number = strtoull(start, &end, 10);
    *text = end + strspn(end, " \t");
    return true;
}

static bool read_scalar(const struct scalar *scalar, const char *text, uint64_t *value)
{
    uint64_t unit = 1;

    if (scalar->choices != NULL)
        return find_word(scalar->choices, text, value);
    if (!take_number(&text, value))
        return false;
    if (!find_word(scalar->units, text, &unit) && (*value != 0 || *text != '\0'))
        return false;
    if (__builtin_mul_overflow(*value, unit, value))
        *value = UINT64_MAX;
    return true;
}

static int parse_scalar(const struct config_option *option, const char *text, void *field,
                        struct error *error)
{
    const struct scalar *scalar = &scalars[option->type];
    uint64_t value = 0;
    uint64_t bound = 0;

    if (!read_scalar(scalar, text, &value))
        return error_set(error, EINVAL, "expected %s", scalar->expected);
    if (read_scalar(scalar, option->least, &bound) && value < bound)
        return error_set(error, ERANGE, "must be at least %s", option->least);
    if (read_scalar(scalar, option->greatest, &bound) && value > bound)
        return error_set(error, ERANGE, "must be at most %s", option->greatest);
    if (value >= UINT64_MAX >> (64 - 8 * scalar->bytes))
        return error_set(error, ERANGE, "is too large");
    memcpy(field, &value, scalar->bytes);
    return 0;
}

static int add_cores(struct core_list *list, uint64_t first, uint64_t last, struct error *error)
{
    if (last >= CPU_SETSIZE)
        return error_set(error, ERANGE, "cores are numbered from 0 to %d", CPU_SETSIZE - 1);
    for (uint64_t core = first; core <= last; core++) {
        for (unsigned i = 0; i < list->count; i++) {
            if (list->cores[i] == core)
                return error_set(error, EINVAL, "names core %" PRIu64 " twice", core);
        }
        if (list->count == WORKERS_MAX)
            return error_set(error, ERANGE, "names more than %d cores", WORKERS_MAX);
        list->cores[list->count++] = (uint16_t)core;
    }
    return 0;
}

static bool take_range(const char **text, uint64_t *first, uint64_t *last)
{
    if (!take_number(text, first))
        return false;
    *last = *first;
    if (**text != '-')
        return true;
    (*text)++;
    return take_number(text, last) && *first <= *last;
}

static int parse_cores(const char *text, struct core_list *list, struct error *error)
{
    int status = 0;

    *list = (struct core_list){0};
    while (status == 0 && *text != '\0') {
        uint64_t first = 0;
        uint64_t last = 0;

        if (!take_range(&text, &first, &last))
            return error_set(error, EINVAL, "expected cores such as 2-9 or 0,2,4");
        status = add_cores(list, first, last, error);
        text += *text == ',';
    }
    return status;
}

int option_parse(const struct config_option *option, const char *text, void *field,
                 struct error *error)
{
    if (option_is_text(option)) {
        *(const char **)field = text;
        return 0;
    }
    if (option->type == OPTION_CORES)
        return parse_cores(text, field, error);
    return parse_scalar(option, text, field, error);
}

bool option_equals(const struct config_option *option, const void *field, const void *other)
{
    if (option_is_text(option))
        return strcmp(*(const char *const *)field, *(const char *const *)other) == 0;
    if (option->type != OPTION_CORES)
        return memcmp(field, other, scalars[option->type].bytes) == 0;

    const struct core_list *list = field;
    const struct core_list *other_list = other;

    return list->count == other_list->count &&
           memcmp(list->cores, other_list->cores, list->count * sizeof(*list->cores)) == 0;
}

static void print_scalar(const struct scalar *scalar, const void *field, FILE *out)
{
    const struct word *word = scalar->units;
    uint64_t value = 0;

    memcpy(&value, field, scalar->bytes);
    if (scalar->choices != NULL) {
        fputs(word_for(scalar->choices, value), out);
    } else if (value == 0) {
        fputs("0", out);
    } else {
        while (value % word->value != 0)
            word++;
        fprintf(out, "%" PRIu64 "%s", value / word->value, word->text);
    }
}

void option_print(const struct config_option *option, const void *field, FILE *out)
{
    if (option_is_text(option)) {
        fputs(*(const char *const *)field, out);
    } else if (option->type == OPTION_CORES) {
        const struct core_list *list = field;

        for (unsigned i = 0; i < list->count; i++)
            fprintf(out, "%s%u", i > 0 ? "," : "", list->cores[i]);
    } else {
        print_scalar(&scalars[option->type], field, out);
    }
}
