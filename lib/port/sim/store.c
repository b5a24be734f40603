#include "port/sim/store.h"

#include <string.h>
#include <sys/mman.h>

#define CHUNK_BYTES (128U << 10)
#define CHUNKS 2048U
#define RESERVE_CHUNKS 16U
/* Short frames take this much all the same, which bounds their number. */
#define LEAST_RECORD 64U
#define MOST_PENDING ((size_t)CHUNKS * CHUNK_BYTES / LEAST_RECORD)

struct chunk {
    struct chunk *next; /* in the order of writing, or among the spare ones */
    size_t holders;     /* the receiver's: frames not yet released, and the reader itself */
    uint8_t bytes[CHUNK_BYTES];
};

struct pending {
    nanos_t arrival;
    uint64_t serial; /* keeps frames that arrive together in order */
    struct flight *flight;
};

static void *reserve(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    return memory == MAP_FAILED ? NULL : memory;
}

int store_init(struct store *store, struct error *err)
{
    store->chunks = reserve(CHUNKS * sizeof *store->chunks);
    store->heap = reserve(MOST_PENDING * sizeof *store->heap);
    if (!store->chunks || !store->heap)
        return error_no_memory(err);
    store->writing = store->reading = store->chunks;
    store->chunks_taken = store->chunks_touched = 1;
    store->reading->holders = 1;
    return 0;
}

void store_free(struct store *store)
{
    if (store->chunks)
        munmap(store->chunks, CHUNKS * sizeof *store->chunks);
    if (store->heap)
        munmap(store->heap, MOST_PENDING * sizeof *store->heap);
}

static size_t record_size(uint16_t length)
{
    return RTE_MAX(RTE_ALIGN_CEIL(sizeof(struct flight) + length, _Alignof(struct flight)),
                   (size_t)LEAST_RECORD);
}

bool store_has_room(const struct store *store)
{
    /* Pairs with the release in let_go(), so that the chunks counted are among the spare ones. */
    size_t returned = atomic_load_explicit(&store->chunks_returned, memory_order_acquire);

    return store->chunks_taken - returned + RESERVE_CHUNKS <= CHUNKS;
}

/* Only this thread takes from the stack, so its top cannot go and come back meanwhile. */
static struct chunk *take_chunk(struct store *store)
{
    struct chunk *chunk = atomic_load(&store->spare);

    while (chunk && !atomic_compare_exchange_weak(&store->spare, &chunk, chunk->next))
        continue;
    store->chunks_taken++;
    return chunk ? chunk : &store->chunks[store->chunks_touched++];
}

static struct flight *flight_at(struct chunk *chunk, size_t offset)
{
    return (struct flight *)(void *)(chunk->bytes + offset);
}

void store_put(struct store *store, const struct flight *head, const uint8_t *data)
{
    size_t size = record_size(head->length);

    /* A length of 0 sends the reader on to the next chunk. */
    if (store->write_at + size + sizeof *head > CHUNK_BYTES) {
        flight_at(store->writing, store->write_at)->length = 0;
        store->writing->next = take_chunk(store);
        store->writing = store->writing->next;
        store->write_at = 0;
    }

    struct flight *flight = flight_at(store->writing, store->write_at);

    *flight = *head;
    memcpy(flight->data, data, head->length);
    store->write_at += size;
    /* Pairs with the acquire in next_unread(). */
    atomic_store_explicit(&store->written,
                          atomic_load_explicit(&store->written, memory_order_relaxed) + 1,
                          memory_order_release);
}

static void let_go(struct store *store, struct chunk *chunk)
{
    if (--chunk->holders > 0)
        return;
    chunk->next = atomic_load(&store->spare);
    while (!atomic_compare_exchange_weak(&store->spare, &chunk->next, chunk))
        continue;
    atomic_fetch_add_explicit(&store->chunks_returned, 1, memory_order_release);
}

static struct flight *next_unread(struct store *store)
{
    if (store->read == store->known_written)
        store->known_written = atomic_load_explicit(&store->written, memory_order_acquire);
    if (store->read == store->known_written)
        return NULL;
    if (flight_at(store->reading, store->read_at)->length == 0) {
        struct chunk *finished = store->reading;

        store->reading = finished->next;
        store->reading->holders = 1;
        store->read_at = 0;
        let_go(store, finished);
    }
    return flight_at(store->reading, store->read_at);
}

static bool comes_before(const struct pending *a, const struct pending *b)
{
    return a->arrival != b->arrival ? a->arrival < b->arrival : a->serial < b->serial;
}

static void push(struct store *store, struct flight *flight, uint64_t serial)
{
    struct pending entry = {flight->arrival, serial, flight};
    size_t at = store->heap_size++;

    for (; at > 0 && comes_before(&entry, &store->heap[(at - 1) / 2]); at = (at - 1) / 2)
        store->heap[at] = store->heap[(at - 1) / 2];
    store->heap[at] = entry;
}

/* Only frames that could come before the first are sorted, so the heap spans just the jitter. */
struct flight *store_peek(struct store *store)
{
    struct flight *flight;

    while ((flight = next_unread(store)) &&
           (store->heap_size == 0 || flight->earliest < store->heap[0].arrival)) {
        store->reading->holders++;
        store->read_at += record_size(flight->length);
        push(store, flight, ++store->read);
    }
    return store->heap_size ? store->heap[0].flight : NULL;
}

void store_pop(struct store *store)
{
    struct pending moved = store->heap[--store->heap_size];
    size_t at = 0;

    for (size_t child; (child = 2 * at + 1) < store->heap_size; at = child) {
        if (child + 1 < store->heap_size &&
            comes_before(&store->heap[child + 1], &store->heap[child]))
            child++;
        if (comes_before(&moved, &store->heap[child]))
            break;
        store->heap[at] = store->heap[child];
    }
    store->heap[at] = moved;
}

void store_requeue(struct store *store, struct flight *flight)
{
    push(store, flight, 0);
}

void store_release(struct store *store, const struct flight *flight)
{
    let_go(store, &store->chunks[RTE_PTR_DIFF(flight, store->chunks) / sizeof *store->chunks]);
}
