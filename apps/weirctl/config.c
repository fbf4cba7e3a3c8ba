/* weirctl config: showing and checking. Saving is in config_save.c, and control does the rest. */
#include "base/config_compare.h"
#include "node.h"

#include <stdlib.h>

/* `wanted` is a kind of section, a section, or "section.key". */
static bool is_wanted(const char *wanted, const char *title, const char *key)
{
    size_t kind_length = strcspn(title, " ");

    if (strncasecmp(wanted, title, kind_length) != 0)
        return false;
    if (wanted[kind_length] == '\0')
        return true;
    if (strncmp(wanted + kind_length, title + kind_length, strlen(title) - kind_length) != 0)
        return false;
    wanted += strlen(title);
    return *wanted == '\0' || (*wanted == '.' && strcasecmp(wanted + 1, key) == 0);
}

static void keep_wanted(json_t *sections, const char *wanted)
{
    const char *title = NULL;
    const char *key = NULL;
    json_t *section = NULL;
    json_t *value = NULL;
    void *next_section = NULL;
    void *next_key = NULL;

    json_object_foreach_safe (sections, next_section, title, section) {
        json_object_foreach_safe (section, next_key, key, value) {
            if (!is_wanted(wanted, title, key))
                json_object_del(section, key);
        }
        if (json_object_size(section) == 0)
            json_object_del(sections, title);
    }
}

static void print_sections(json_t *sections)
{
    const char *gap = "";
    const char *title = NULL;
    const char *key = NULL;
    json_t *section = NULL;
    json_t *value = NULL;

    json_object_foreach (sections, title, section) {
        printf("%s[%s]\n", gap, title);
        gap = "\n";
        json_object_foreach (section, key, value)
            config_print_setting(title, key, json_string_value(value), stdout);
    }
}

enum exit_code command_config_show(const struct invocation *invocation, json_t **result,
                                   struct error *error)
{
    enum exit_code code = node_ask(invocation, "config list", NULL, result, error);
    json_t *sections = json_object_get(*result, "sections");
    json_int_t unsaved = json_integer_value(json_object_get(*result, "unsaved_edits"));
    const char *wanted = invocation->operand_count > 0 ? invocation->operands[0] : NULL;

    if (code != EXIT_OK)
        return code;
    if (wanted != NULL)
        keep_wanted(sections, wanted);
    if (wanted != NULL && json_object_size(sections) == 0)
        code = fail_with(EXIT_FAILED, error, "the node has no section or key \"%s\"",
                         log_escape((struct span){wanted, strlen(wanted)}).text);
    else if (invocation->as_json)
        return EXIT_OK;
    else if (unsaved > 0)
        printf("; Edits that are not in the file yet: %lld. See weirctl config save.\n", unsaved);
    print_sections(sections);
    json_decref(*result);
    *result = NULL;
    return code;
}

static enum exit_code check_text(const char *path, json_t **result, struct error *error)
{
    struct config *config = config_load(path, NULL, 0, error);

    if (config == NULL)
        return EXIT_FAILED;
    config_free(config);
    log_info("no node is running, so only the text was checked; weir --check asks the databases");
    *result = json_pack("{s:n}", "changes");
    return EXIT_OK;
}

enum exit_code command_config_check(const struct invocation *invocation, json_t **result,
                                    struct error *error)
{
    const char *given = invocation->operand_count > 0 ? invocation->operands[0] : NULL;
    const char *path = given != NULL ? given : invocation_flag(invocation, "config");
    char whole[PATH_MAX] = "";

    if (given != NULL && realpath(given, whole) == NULL) {
        error_from_errno(error, "cannot read %s", given);
        return EXIT_FAILED;
    }

    json_t *operands = json_pack("[s]", whole);

    if (operands == NULL)
        return fail_with(EXIT_USAGE, error, "the file's name is not UTF-8");

    enum exit_code code = node_ask(invocation, "config try", operands, result, error);

    return code == EXIT_NO_NODE && path != NULL ? check_text(path, result, error) : code;
}
