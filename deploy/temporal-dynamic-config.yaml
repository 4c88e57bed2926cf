# By default a history shard reads its task queue 20 times a second, which adds up to 70 ms to every activity.
history.transferProcessorMaxPollRPS:
  - value: 1000
# Tasks pass from one partition of a queue to another at only 10 a second. All four are still read, since an earlier
# configuration may have left tasks in them.
matching.numTaskqueueWritePartitions:
  - value: 1
# Each workflow task and activity leaves timers and search attributes, which are cheaper to read many at a time.
history.timerProcessorMaxPollRPS:
  - value: 5
history.visibilityProcessorMaxPollRPS:
  - value: 4
# Ended workflows stay in this cache until it is full. The default of 128,000 lets a few large sweeps take gigabytes.
history.hostLevelCacheMaxSize:
  - value: 8000
