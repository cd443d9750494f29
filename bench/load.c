// The load generator. It is in C so that the server is the slower side, and it checks every byte that comes back.
//
//   load PORT CONNECTIONS BYTES WINDOW ROUNDS_PER_CONNECTION ROUNDS [hold]
//
// A round sends BYTES bytes of 16-byte lines and reads as many. WINDOW rounds may be under way on a connection, which
// is replaced after ROUNDS_PER_CONNECTION. With `hold` it is kept open instead, until standard input ends.
#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

enum { BLOCK = 1 << 16, LINE = 16, MOST_WINDOW = 64, PATIENCE_MS = 20000 };

typedef struct {
  int fd, blocked;
  long begun, finished, sent, received;
  double begun_at[MOST_WINDOW];
} Client;

static long port, bytes, window, per_connection, rounds, begun, finished;
static int poller, hold;
static double *latencies;
static char lines[BLOCK + LINE], input[BLOCK];

static void fail(const char *what) {
  fprintf(stderr, "load: %s (%s)\n", what, strerror(errno));
  exit(1);
}

static double seconds_on(clockid_t clock) {
  struct timespec time;
  clock_gettime(clock, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static void watch(Client *client, int operation) {
  struct epoll_event event = {.events = EPOLLIN | (client->blocked ? EPOLLOUT : 0), .data.ptr = client};
  if (epoll_ctl(poller, operation, client->fd, &event)) fail("epoll_ctl");
}

static void send_more(Client *client) {
  while (begun < rounds && client->begun < per_connection && client->begun - client->finished < window) {
    client->begun_at[client->begun++ % window] = seconds_on(CLOCK_MONOTONIC);
    begun++;
  }
  int was_blocked = client->blocked;
  client->blocked = 0;
  for (long left; !client->blocked && (left = client->begun * bytes - client->sent) > 0;) {
    long count = send(client->fd, lines + client->sent % LINE, left < BLOCK ? left : BLOCK, MSG_DONTWAIT);
    if (count >= 0) client->sent += count;
    else if (errno == EAGAIN) client->blocked = 1;
    else fail("send");
  }
  if (client->blocked != was_blocked) watch(client, EPOLL_CTL_MOD);
}

static void open_client(Client *client) {
  struct sockaddr_in server = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
  *client = (Client){.fd = socket(AF_INET, SOCK_STREAM, 0)};
  if (client->fd < 0) fail("socket");
  setsockopt(client->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
  if (connect(client->fd, (struct sockaddr *)&server, sizeof server)) fail("connect");
  watch(client, EPOLL_CTL_ADD);
  send_more(client);
}

static void receive(Client *client) {
  long count = recv(client->fd, input, BLOCK, MSG_DONTWAIT);
  if (count < 0 && errno == EAGAIN) return;
  if (count <= 0) fail("the server closed");
  if (memcmp(input, lines + client->received % LINE, count)) fail("the server sent wrong bytes");
  client->received += count;
  while (client->finished < client->received / bytes) {
    latencies[finished++] = seconds_on(CLOCK_MONOTONIC) - client->begun_at[client->finished++ % window];
  }
}

static int ascending(const void *a, const void *b) {
  return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

int main(int count, char **arguments) {
  if (count < 7) fail("six numbers are needed");
  long connections, *numbers[] = {&port, &connections, &bytes, &window, &per_connection, &rounds};
  for (int i = 0; i < 6; i++) *numbers[i] = atol(arguments[i + 1]);
  if (window > MOST_WINDOW) fail("the window is too large");
  hold = count > 7;
  for (size_t i = 0; i < sizeof lines; i++) lines[i] = "0123456789ABCDE\n"[i % LINE];
  latencies = calloc(rounds, sizeof *latencies);
  Client *clients = calloc(connections, sizeof *clients);
  poller = epoll_create1(0);

  double start = seconds_on(CLOCK_MONOTONIC);
  for (long i = 0; i < connections && begun < rounds; i++) open_client(&clients[i]);
  while (finished < rounds) {
    struct epoll_event events[256];
    int ready = epoll_wait(poller, events, 256, PATIENCE_MS);
    if (ready == 0) fail("the server has stopped answering");
    for (int i = 0; i < ready; i++) {
      Client *client = events[i].data.ptr;
      receive(client);
      if (client->finished < per_connection) {
        send_more(client);
        continue;
      }
      if (hold) epoll_ctl(poller, EPOLL_CTL_DEL, client->fd, NULL);
      else close(client->fd);
      if (begun < rounds) open_client(client);
    }
  }
  double seconds = seconds_on(CLOCK_MONOTONIC) - start, cpu = seconds_on(CLOCK_PROCESS_CPUTIME_ID);

  qsort(latencies, rounds, sizeof *latencies, ascending);
  printf("{\"seconds\":%f,\"cpuSeconds\":%f,\"p99Seconds\":%f}\n", seconds, cpu, latencies[rounds * 99 / 100]);
  fflush(stdout);
  while (hold && getchar() != EOF) {}
}
