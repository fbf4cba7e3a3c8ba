#include "roster.h"

#include <stdlib.h>

#define SEATS_MIN 64
#define SEATS_PER_SCAN 128

void roster_init(struct roster *roster)
{
    *roster = (struct roster){.lock = PTHREAD_MUTEX_INITIALIZER};
}

void roster_destroy(struct roster *roster)
{
    free(roster->seats);
}

static bool grow(struct roster *roster)
{
    uint32_t count = (uint32_t)max_u64(SEATS_MIN, 2 * roster->seat_count);
    struct seat *seats = reallocarray(roster->seats, count, sizeof(*seats));

    if (seats == NULL)
        return false;
    for (uint32_t i = roster->seat_count; i < count; i++)
        seats[i] = (struct seat){.next_free = i + 1};
    roster->seats = seats;
    roster->seat_count = count;
    return true;
}

bool roster_add(struct roster *roster, const struct connection *connection, uint32_t *number)
{
    pthread_mutex_lock(&roster->lock);

    bool has_seat = roster->first_free < roster->seat_count || grow(roster);

    if (has_seat) {
        *number = roster->first_free;
        roster->first_free = roster->seats[*number].next_free;
        roster->seats[*number].connection = connection;
    }
    pthread_mutex_unlock(&roster->lock);
    return has_seat;
}

void roster_remove(struct roster *roster, uint32_t number)
{
    pthread_mutex_lock(&roster->lock);
    roster->seats[number] = (struct seat){.next_free = roster->first_free};
    roster->first_free = number;
    pthread_mutex_unlock(&roster->lock);
}

uint32_t roster_scan(struct roster *roster, uint32_t first, roster_visitor *visit, void *context)
{
    pthread_mutex_lock(&roster->lock);

    uint32_t end = (uint32_t)min_u64(first + SEATS_PER_SCAN, roster->seat_count);
    uint32_t next = end < roster->seat_count ? end : 0;

    for (uint32_t number = first; number < end; number++) {
        if (roster->seats[number].connection != NULL)
            visit(context, number, roster->seats[number].connection);
    }
    pthread_mutex_unlock(&roster->lock);
    return next;
}
