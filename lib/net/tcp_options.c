/* TCP's options: MSS (RFC 9293), window scale and timestamps (RFC 7323), and SACK (RFC 2018). */
#include "net/tcp_state.h"

#define MSS_DEFAULT 536
#define MSS_MIN 128 /* a smaller one only makes us do more work for each byte */
#define WINDOW_SHIFT_MAX 14

static uint32_t read_number(const uint8_t *bytes, size_t length)
{
    uint32_t number = 0;

    for (size_t i = 0; i < length; i++)
        number = number << 8 | bytes[i];
    return number;
}

/* An unknown option, or a known one of the wrong length, is ignored. */
static void read_option(struct segment *segment, uint8_t kind, const uint8_t *value, size_t length)
{
    if (kind == OPTION_MSS && length == 2) {
        segment->offer.mss = (uint16_t)max_u32(read_number(value, 2), MSS_MIN);
    } else if (kind == OPTION_WINDOW_SCALE && length == 1) {
        segment->offer.window_shift = (uint8_t)min_u32(*value, WINDOW_SHIFT_MAX);
    } else if (kind == OPTION_SACK_PERMITTED && length == 0) {
        segment->offer.has_sack = true;
    } else if (kind == OPTION_SACK && length % sizeof(struct sack_block) == 0) {
        segment->sacks = (const struct sack_block *)value;
        segment->sack_count = (uint8_t)(length / sizeof(struct sack_block));
    } else if (kind == OPTION_TIMESTAMP && length == 8) {
        segment->has_timestamp = true;
        segment->ts_value = read_number(value, 4);
        segment->ts_echo = read_number(value + 4, 4);
    }
}

bool tcp_options_read(struct segment *segment, const uint8_t *bytes, size_t length)
{
    size_t at = 0;

    segment->offer = (struct offer){.mss = MSS_DEFAULT, .window_shift = NO_WINDOW_SCALE};
    while (at < length && bytes[at] != OPTION_END) {
        if (bytes[at] == OPTION_NOP) {
            at++;
            continue;
        }

        size_t size = at + 1 < length ? bytes[at + 1] : 0;

        if (size < 2 || size > length - at)
            return false;
        read_option(segment, bytes[at], bytes + at + 2, size - 2);
        at += size;
    }
    return true;
}

static uint8_t *put_word(uint8_t *at, uint8_t first, uint8_t second, uint8_t third, uint8_t fourth)
{
    return mempcpy(at, (uint8_t[]){first, second, third, fourth}, 4);
}

size_t tcp_options_write(const struct segment *segment, uint8_t *bytes)
{
    const struct offer *offer = &segment->offer;
    uint8_t *at = bytes;

    if (segment->flags & TCP_SYN) {
        at = put_word(at, OPTION_MSS, 4, (uint8_t)(offer->mss >> 8), (uint8_t)offer->mss);
        if (offer->window_shift != NO_WINDOW_SCALE)
            at = put_word(at, OPTION_NOP, OPTION_WINDOW_SCALE, 3, offer->window_shift);
        if (offer->has_sack)
            at = put_word(at, OPTION_NOP, OPTION_NOP, OPTION_SACK_PERMITTED, 2);
    } else if (segment->sack_count > 0) {
        size_t length = segment->sack_count * sizeof(struct sack_block);

        at = put_word(at, OPTION_NOP, OPTION_NOP, OPTION_SACK, (uint8_t)(2 + length));
        at = mempcpy(at, segment->sacks, length);
    }
    return (size_t)(at - bytes);
}
