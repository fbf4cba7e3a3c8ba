/*
 * The changes that `host setup` makes, and its record of them. A change is a JSON object that holds
 * enough to undo it, even if it was only half made.
 */
#pragma once

#include "tree.h"

#include <jansson.h>
#include <pwd.h>

#define VFIO_DRIVER "vfio-pci"
#define PCI_DEVICES "/sys/bus/pci/devices"

/* Each notes how things are now. */
json_t *change_of_driver(const char *device);
json_t *change_of_owner(const char *path, const struct passwd *user);
json_t *change_of_pages(const char *path, long more);
json_t *change_of_setting(const char *path, const char *value);

/* Whether a node would fail without it, rather than be slower. */
bool change_is_vital(const json_t *change);

struct text change_describe(const json_t *change, bool undoing);

/* Updates the change to what came of it. */
int change_make(json_t *change, struct error *error);

/* Leaves alone what somebody else has changed since. */
int change_undo(const json_t *change, struct error *error);

/* Whether it has all that its kind needs. */
bool change_is_valid(const json_t *change);

/*
 * record.c: {"version", "data_dir", "changes"}, in a file that a reboot removes with the changes.
 */

/* Keeps other processes from the record, until this one ends. */
int record_lock(struct error *error);

/* An empty record if there is none. NULL if it is damaged or of an unknown version. */
json_t *record_load(struct error *error);

/* Removes the file if there are no changes. */
int record_save(const json_t *record, struct error *error);
