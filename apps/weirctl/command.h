/* The commands of admin/commands.def, and one use of one. */
#pragma once

#include "base/config.h"

#include <jansson.h>

enum exit_code {
    EXIT_OK,
    EXIT_FAILED, /* also when a check has found something wrong */
    EXIT_USAGE,
    EXIT_NO_NODE,
    EXIT_TIMED_OUT,
};

/* Sets the error's text, and yields the code. */
#define fail_with(code, error, ...) (error_format(error, __VA_ARGS__), code)

struct invocation;

/* What it leaves in `*result` is printed, and then the error if it has failed. */
typedef enum exit_code command_function(const struct invocation *invocation, json_t **result,
                                        struct error *error);

#define LOCAL_COMMAND(name, ...) command_function command_##name;
#include "admin/commands.def"

struct command {
    const char *name;
    const char *words;
    const char *operands;
    const char *help;
    command_function *run;
};

struct flag {
    const char *command; /* its name, or NULL for a flag of all commands */
    const char *name;
    const char *argument; /* empty if it takes none */
    const char *help;
};

/* Each ends with a row of zeros. */
extern const struct command commands[];
extern const struct flag flags[];

#define FLAGS_MAX 128

struct invocation {
    const struct command *command;
    char **operands; /* and a NULL after them */
    size_t operand_count;
    const char *values[FLAGS_MAX]; /* for each row of `flags` */
    bool as_json;
    double timeout_s; /* 0 for none */
};

bool flag_belongs(const struct flag *flag, const struct command *command);

/* The flag's argument, "" if it takes none, or NULL if it was not given. */
const char *invocation_flag(const struct invocation *invocation, const char *name);

/* Each leaves `*value` alone if the flag was not given. A count is a whole number. */
bool invocation_number(const struct invocation *invocation, const char *name, double least,
                       double most, double *value, struct error *error);
bool invocation_count(const struct invocation *invocation, const char *name, double least,
                      double most, double *value, struct error *error);

/* Reorders `argv`, and keeps pointers into it. With --help, the command is `help`. */
enum exit_code invocation_parse(struct invocation *invocation, int argc, char **argv,
                                struct error *error);
