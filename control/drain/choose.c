/* Which records go next, and on which connection. */
#include "base/array.h"
#include "drain/backlog.h"

/* Tokens that meet in a table count as shared, which costs speed and nothing else. */
#define NEEDED_BITS (1U << 22)
#define GROUPS_PER_TOKEN 8
#define GROUPS_MAX (1U << 20)

static const uint32_t *tokens_of(const struct backlog *backlog, size_t place)
{
    return &backlog->tokens[backlog->records[place].first_token];
}

static bool add_place(const struct backlog *backlog, struct choice *choice, size_t place)
{
    if (!ARRAY_RESERVE(choice->places, choice->capacity, choice->count + 1))
        return false;
    choice->places[choice->count++] = (uint32_t)place;
    choice->extends |= backlog->records[place].extends;
    return true;
}

/*
 * Chooses the oldest unapplied records, of all or of those that are `needed`. It stops at a new
 * epoch, after which another keyspace may stand for the same table.
 */
static bool choose(const struct backlog *backlog, const bool *needed, size_t end,
                   struct choice_limits limits, struct choice *choice)
{
    uint64_t bytes = 0;

    choice->count = 0;
    choice->extends = false;
    for (size_t place = backlog->first; place < end && choice->count < limits.count; place++) {
        const struct pending *record = &backlog->records[place];

        if (record->is_applied || (needed != NULL && !needed[place]))
            continue;
        bytes += record->length;
        if (choice->count > 0 &&
            (bytes > limits.bytes || record->epoch != backlog->records[choice->places[0]].epoch))
            break;
        if (!add_place(backlog, choice, place))
            return false;
    }
    return true;
}

bool backlog_choose_oldest(const struct backlog *backlog, struct choice_limits limits,
                           struct choice *choice)
{
    return choose(backlog, NULL, backlog->count, limits, choice);
}

/* From the youngest to the oldest, a record is needed if it shares a token with one that is. */
static bool mark_dependencies(const struct backlog *backlog, bool *needed, size_t end)
{
    uint8_t *bits = calloc(NEEDED_BITS / 8, 1);

    for (size_t place = end; bits != NULL && place-- > backlog->first;) {
        const uint32_t *tokens = tokens_of(backlog, place);
        size_t count = backlog->records[place].is_applied ? 0 : backlog->records[place].token_count;

        for (size_t i = 0; i < count; i++)
            needed[place] |= bits[tokens[i] % NEEDED_BITS / 8] >> tokens[i] % 8 & 1;
        for (size_t i = 0; needed[place] && i < count; i++)
            bits[tokens[i] % NEEDED_BITS / 8] |= (uint8_t)(1U << tokens[i] % 8);
    }

    bool succeeded = bits != NULL;

    free(bits);
    return succeeded;
}

bool backlog_choose_for(const struct backlog *backlog, const uint64_t *lsns, size_t lsn_count,
                        struct choice_limits limits, struct choice *choice)
{
    bool *needed = calloc(backlog->count + 1, sizeof(*needed));
    bool is_out_of_reach = false;
    size_t end = 0;

    if (needed == NULL)
        return false;
    for (size_t i = 0; i < lsn_count; i++) {
        const struct pending *record = backlog_find(backlog, lsns[i]);

        is_out_of_reach |= lsns[i] >= backlog->end_lsn;
        if (record != NULL) {
            needed[record - backlog->records] = true;
            end = max_u64(end, (size_t)(record - backlog->records) + 1);
        }
    }

    bool succeeded =
        mark_dependencies(backlog, needed, end) && choose(backlog, needed, end, limits, choice);

    free(needed);
    if (succeeded && (choice->extends || (choice->count == 0 && is_out_of_reach)))
        return choose(backlog, NULL, is_out_of_reach ? backlog->count : end, limits, choice);
    return succeeded;
}

/* Union-find. A group holds 1 more than its parent's number, or 0 at the root. */
static uint32_t root_of(uint32_t *groups, uint32_t group)
{
    while (groups[group] != 0) {
        uint32_t parent = groups[group] - 1;

        if (groups[parent] != 0)
            groups[group] = groups[parent];
        group = parent;
    }
    return group;
}

static void join_groups(const struct backlog *backlog, size_t place, uint32_t *groups,
                        uint32_t group_count)
{
    const uint32_t *tokens = tokens_of(backlog, place);

    for (size_t i = 1; i < backlog->records[place].token_count; i++) {
        uint32_t first = root_of(groups, tokens[0] % group_count);
        uint32_t other = root_of(groups, tokens[i] % group_count);

        if (other != first)
            groups[max_u64(first, other)] = (uint32_t)min_u64(first, other) + 1;
    }
}

bool backlog_spread(const struct backlog *backlog, const struct choice *choice,
                    struct choice *shares, size_t share_count)
{
    uint64_t token_count = 1;

    ASSERT(share_count > 0);
    for (size_t i = 0; i < choice->count; i++)
        token_count += backlog->records[choice->places[i]].token_count;

    uint32_t group_count =
        share_count > 1 ? (uint32_t)min_u64(GROUPS_PER_TOKEN * token_count, GROUPS_MAX) : 1;
    uint32_t *groups = calloc(group_count, sizeof(*groups));
    bool succeeded = groups != NULL;

    for (size_t i = 0; i < share_count; i++)
        shares[i].count = 0;
    for (size_t i = 0; succeeded && i < choice->count; i++)
        join_groups(backlog, choice->places[i], groups, group_count);
    for (size_t i = 0; succeeded && i < choice->count; i++) {
        uint32_t root = root_of(groups, *tokens_of(backlog, choice->places[i]) % group_count);

        succeeded = add_place(backlog, &shares[root % share_count], choice->places[i]);
    }
    free(groups);
    return succeeded;
}
