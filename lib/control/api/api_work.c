/* Replies that take long to make are made on a thread of their own, while the server goes on. */
#include <stdatomic.h>
#include <stdlib.h>

#include "control/api/api.h"

/* Belongs to the request and to the thread; whichever lets go last frees it. */
struct api_work {
    atomic_int holders;
    atomic_bool done;
    void (*handle)(struct call *call);
    struct call call;
    struct http_reply reply;
    char parameter[2 * STORE_NAME_SIZE];
};

static void let_go(void *arg)
{
    struct api_work *work = arg;

    if (atomic_fetch_sub(&work->holders, 1) > 1)
        return;
    json_decref(work->call.run.record);
    json_decref(work->call.body);
    free(work->reply.body);
    free(work);
}

static void do_work(void *arg)
{
    struct api_work *work = arg;

    if (atomic_load(&work->holders) > 1) /* else the client has gone */
        work->handle(&work->call);
    atomic_store(&work->done, true);
    let_go(work);
}

void api_work_begin(struct call *call, void (*handle)(struct call *call))
{
    struct api_work *work = calloc(1, sizeof(*work));

    if (!work) {
        http_text(call->reply, NULL, NULL);
        return;
    }
    work->holders = 2;
    work->handle = handle;
    work->call = *call;
    work->call.request = NULL;
    work->call.reply = &work->reply;
    work->call.parameter = work->parameter;
    snprintf(work->parameter, sizeof(work->parameter), "%s", call->parameter);
    json_incref(call->run.record);
    json_incref(call->body);
    call->request->work = work;
    call->request->release_work = let_go;
    call->reply->later = true;
    background_post(call->appliance->slow_replies, do_work, work);
}

void api_work_collect(struct http_request *request, struct http_reply *reply)
{
    struct api_work *work = request->work;

    reply->later = !atomic_load(&work->done);
    if (reply->later)
        return;
    *reply = work->reply;
    work->reply.body = NULL;
}
