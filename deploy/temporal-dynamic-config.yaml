# By default a history shard reads its task queue 20 times a second, which adds up to 70 ms to every activity.
history.transferProcessorMaxPollRPS:
  - value: 1000
