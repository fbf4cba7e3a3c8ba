/*
 * BG's social actions. A member has a profile, friends, and invitations that are pending. Whoever
 * changes one of a member's lists has locked the profile first.
 */
#include "application.h"

#define LISTED_MAX 10
#define MEMBERS_IN_A_PART 16

struct profile {
    int64_t member, friend_count, pending_count, born, joined;
    SQL_TEXT(name, 32);
    SQL_TEXT(email, 48);
    SQL_TEXT(phone, 16);
    SQL_TEXT(address, 96);
};

struct tie {
    int64_t member, other;
};

#define PROFILE "SELECT id, friend_count, pending_count, born, joined, name, email, phone, address "
#define TIES(table) \
    "SELECT member, other FROM " table " WHERE member IN (?1...) ORDER BY member, other"
#define PAGE(table)                                                                          \
    PROFILE "FROM " table " STRAIGHT_JOIN bg_members ON id = other WHERE member = ?1 ORDER " \
            "BY other LIMIT 10"

static const struct query profiles = {
    .name = "profile",
    .sql = PROFILE "FROM bg_members WHERE id IN (?1...) FOR UPDATE",
    .row_bytes = sizeof(struct profile),
};
static const struct query friends = {"friends", TIES("bg_friends"),
                                     .row_bytes = sizeof(struct tie)};
static const struct query pending = {"pending", TIES("bg_pending"),
                                     .row_bytes = sizeof(struct tie)};
static const struct query friends_page = {"friends_page", PAGE("bg_friends"),
                                          .row_bytes = sizeof(struct profile)};
static const struct query pending_page = {"pending_page", PAGE("bg_pending"),
                                          .row_bytes = sizeof(struct profile)};

enum { ADD_PENDING, DROP_PENDING, ADD_FRIENDS, DROP_FRIENDS, COUNT_PENDING, COUNT_FRIENDS };

static const struct statement statements[] = {
    [ADD_PENDING] = {"bg_add_pending", "INSERT INTO bg_pending VALUES (?1, ?2)"},
    [DROP_PENDING] = {"bg_drop_pending", "DELETE FROM bg_pending WHERE member = ?1 AND other = ?2"},
    [ADD_FRIENDS] = {"bg_add_friends", "INSERT INTO bg_friends VALUES (?1, ?2), (?2, ?1)"},
    [DROP_FRIENDS] = {"bg_drop_friends",
                      "DELETE FROM bg_friends\n"
                      "    WHERE member = ?1 AND other = ?2 OR member = ?2 AND other = ?1"},
    [COUNT_PENDING] = {"bg_count_pending",
                       "UPDATE bg_members SET pending_count = pending_count + ?2 WHERE id = ?1"},
    [COUNT_FRIENDS] =
        {"bg_count_friends",
         "UPDATE bg_members SET friend_count = friend_count + ?3 WHERE id IN (?1, ?2)"},
    {0},
};

static int64_t choose_member(struct transaction *t)
{
    return keys_choose(&t->run->keys, &t->random);
}

/* Where `other` is in a list, or would be. */
static size_t place_in(const struct result *list, int64_t other)
{
    const struct tie *ties = list->rows;
    size_t place = 0;

    while (place < list->count && ties[place].other < other)
        place++;
    return place;
}

static bool is_in(const struct result *list, int64_t other)
{
    size_t place = place_in(list, other);

    return place < list->count && ((const struct tie *)list->rows)[place].other == other;
}

/* `step` is 1 to add `other` to a member's list, and -1 to remove it. */
static void change_list(struct transaction *t, const struct query *query, struct tie tie, int step)
{
    struct result *list = transaction_change(t, transaction_want(t, query, IDS(tie.member)));

    if (step > 0)
        result_insert(list, place_in(list, tie.other), &tie, 1);
    else
        result_remove(list, place_in(list, tie.other), is_in(list, tie.other));
}

static struct profile *change_profile(struct transaction *t, int64_t member)
{
    return transaction_row(t, transaction_change(t, transaction_want(t, &profiles, IDS(member))));
}

static bool change_pending(struct transaction *t, int64_t member, int64_t inviter, int step)
{
    change_list(t, &pending, (struct tie){member, inviter}, step);
    transaction_write(t, &statements[step > 0 ? ADD_PENDING : DROP_PENDING],
                      ARGUMENTS(weir_integer(member), weir_integer(inviter)));

    struct profile *profile = change_profile(t, member);

    if (profile == NULL)
        return false;
    profile->pending_count += step;
    transaction_write(t, &statements[COUNT_PENDING],
                      ARGUMENTS(weir_integer(member), weir_integer(step)));
    return true;
}

static bool change_friends(struct transaction *t, int64_t one, int64_t other, int step)
{
    transaction_want(t, &profiles, IDS(other));
    transaction_fetch(t, ACCESS_EXCLUSIVE);
    transaction_want(t, &friends, IDS(one));
    transaction_want(t, &friends, IDS(other));
    if (!transaction_fetch(t, ACCESS_COPY))
        return false;

    change_list(t, &friends, (struct tie){one, other}, step);
    change_list(t, &friends, (struct tie){other, one}, step);
    transaction_write(t, &statements[step > 0 ? ADD_FRIENDS : DROP_FRIENDS],
                      ARGUMENTS(weir_integer(one), weir_integer(other)));

    struct profile *first = change_profile(t, one);
    struct profile *second = change_profile(t, other);

    if (first == NULL || second == NULL)
        return false;
    first->friend_count += step;
    second->friend_count += step;
    transaction_write(t, &statements[COUNT_FRIENDS],
                      ARGUMENTS(weir_integer(one), weir_integer(other), weir_integer(step)));
    return true;
}

/* Locks a member, and picks from one of its lists. Returns false if that is empty. */
static bool pick_tie(struct transaction *t, const struct query *query, struct tie *tie)
{
    int64_t member = choose_member(t);

    transaction_want(t, &profiles, IDS(member));

    const struct result *list = transaction_want(t, query, IDS(member));

    if (!transaction_fetch(t, ACCESS_EXCLUSIVE) || list->count == 0)
        return false;
    *tie = ((const struct tie *)list->rows)[random_below(&t->random, list->count)];
    return true;
}

static bool view_profile(struct transaction *t)
{
    return transaction_read(t, &profiles, IDS(choose_member(t)), ACCESS_LATEST) != NULL;
}

/* A cache has the list and each profile. The database alone is better off joining them. */
static bool show_page(struct transaction *t, const struct query *query, const struct query *page)
{
    bool is_joined = t->policy == POLICY_DATABASE;
    const struct result *list =
        transaction_want(t, is_joined ? page : query, IDS(choose_member(t)));

    transaction_fetch(t, ACCESS_LATEST);
    for (size_t i = 0; !is_joined && i < min_u64(list->count, LISTED_MAX); i++)
        transaction_want(t, &profiles, IDS(((const struct tie *)list->rows)[i].other));
    return transaction_fetch(t, ACCESS_LATEST);
}

static bool list_friends(struct transaction *t)
{
    return show_page(t, &friends, &friends_page);
}

static bool list_pending(struct transaction *t)
{
    return show_page(t, &pending, &pending_page);
}

static bool invite(struct transaction *t)
{
    int64_t members = t->run->keys.count;
    int64_t member = choose_member(t);
    int64_t inviter = (member + transaction_random(t, 1, members - 1)) % members;

    transaction_want(t, &profiles, IDS(member));
    transaction_want(t, &profiles, IDS(inviter));

    const struct result *known = transaction_want(t, &friends, IDS(member));
    const struct result *received = transaction_want(t, &pending, IDS(member));
    const struct result *sent = transaction_want(t, &pending, IDS(inviter));

    return transaction_fetch(t, ACCESS_EXCLUSIVE) && !is_in(known, inviter) &&
           !is_in(received, inviter) && !is_in(sent, member) &&
           change_pending(t, member, inviter, 1);
}

static bool reject(struct transaction *t)
{
    struct tie tie;

    return pick_tie(t, &pending, &tie) && change_pending(t, tie.member, tie.other, -1);
}

static bool accept_friend(struct transaction *t)
{
    struct tie tie;

    return pick_tie(t, &pending, &tie) && change_friends(t, tie.member, tie.other, 1) &&
           change_pending(t, tie.member, tie.other, -1);
}

static bool thaw(struct transaction *t)
{
    struct tie tie;

    return pick_tie(t, &friends, &tie) && change_friends(t, tie.member, tie.other, -1);
}

static const struct action *choose(const struct options *options, struct random *random)
{
    /* In ten thousand actions, of the mixes with 90%, 99% and 99.9% reads. */
    static const struct {
        unsigned shares[3];
        struct action action;
    } mix[] = {
        {{8000, 8900, 8990}, {"view profile", .perform = view_profile}},
        {{500, 500, 500}, {"list friends", .perform = list_friends}},
        {{500, 500, 500}, {"list pending", .perform = list_pending}},
        {{400, 40, 4}, {"invite", invite, .writes = true}},
        {{200, 20, 2}, {"reject", reject, .writes = true}},
        {{200, 20, 2}, {"accept", accept_friend, .writes = true}},
        {{200, 20, 2}, {"thaw", thaw, .writes = true}},
    };
    unsigned column = options->workload - WORKLOAD_BG_90;
    size_t row = 0;

    for (uint64_t draw = random_below(random, 10000); draw >= mix[row].shares[column]; row++)
        draw -= mix[row].shares[column];
    return &mix[row].action;
}

static uint32_t count_parts(const struct options *options)
{
    return (options->members + MEMBERS_IN_A_PART - 1) / MEMBERS_IN_A_PART;
}

static bool survey(struct transaction *t)
{
    uint32_t first = t->part * MEMBERS_IN_A_PART;

    for (uint32_t member = first; member < min_u64(first + MEMBERS_IN_A_PART, t->run->keys.count);
         member++) {
        transaction_want(t, &profiles, IDS(member));
        transaction_want(t, &friends, IDS(member));
        transaction_want(t, &pending, IDS(member));
    }
    return transaction_fetch(t, ACCESS_EXCLUSIVE);
}

const struct application bg = {&bg_schema, statements, choose, count_parts, survey};
