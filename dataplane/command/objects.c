/*
 * Keyspaces with value_columns, whose values are JSON objects. Anything else is refused before it
 * is acknowledged, since the drain could only set it aside.
 */
#include "command/command.h"

#include <jansson.h>

static bool is_listed(const char *list, const char *name)
{
    size_t length = strlen(name);

    for (struct span column; config_next_column(&list, &column);) {
        if (column.length == length && memcmp(column.bytes, name, length) == 0)
            return true;
    }
    return false;
}

static const char *member_fault(const struct keyspace_config *config, const char *name)
{
    if (strcmp(config->value_columns, "*") != 0)
        return is_listed(config->value_columns, name)
                   ? NULL
                   : "value has a member that is not among this keyspace's value_columns";
    if (strcmp(name, config->key_column) == 0 ||
        (name[0] != '\0' && strcmp(name, config->flags_column) == 0))
        return "value must leave out this keyspace's key_column and flags_column";
    return NULL;
}

static const char *value_fault(const struct keyspace_config *config, struct span value)
{
    /* A column may hold integers of more than 64 bits. */
    size_t flags = JSON_ALLOW_NUL | JSON_REJECT_DUPLICATES | JSON_DECODE_INT_AS_REAL;
    json_error_t error;
    json_t *object = json_loadb(value.bytes, value.length, flags, &error);
    const char *fault = NULL;

    if (object == NULL && json_error_code(&error) == json_error_duplicate_key)
        fault = "value has two members of one name";
    else if (!json_is_object(object))
        fault = "value must be a JSON object, since this keyspace has value_columns";
    for (void *member = json_object_iter(object); member != NULL && fault == NULL;
         member = json_object_iter_next(object, member))
        fault = member_fault(config, json_object_iter_key(member));
    json_decref(object);
    return fault;
}

const char *objects_fault(const struct keyspace *keyspace, const struct request *request)
{
    bool is_store = request->command == COMMAND_STORE;

    if (!keyspace->holds_objects)
        return NULL;
    if (request->command == COMMAND_INCREMENT || request->command == COMMAND_DECREMENT)
        return "cannot increment or decrement, since this keyspace has value_columns";
    if (request->command == COMMAND_MULTIAPPEND ||
        (is_store && (request->mode == STORE_APPEND || request->mode == STORE_PREPEND)))
        return "cannot append or prepend, since this keyspace has value_columns";
    return is_store ? value_fault(keyspace->config, request->value) : NULL;
}

const char *objects_fault_in_session(const struct keyspaces *keyspaces,
                                     const struct request *request)
{
    const char *fault = NULL;

    if (request_has_key(request))
        return objects_fault(keyspaces_find(keyspaces, request->key), request);
    if (request->command != COMMAND_MULTIAPPEND)
        return NULL;
    for (uint32_t i = 0; i < request->part_count && fault == NULL; i++)
        fault = objects_fault(keyspaces_find(keyspaces, request->parts[i].key), request);
    return fault;
}
