# Adds up the numbers from 1 to 1000, with each process of each node taking a share. It needs an image with PyTorch.
#   berth run --nodes 2 --in examples/reduce:/code IMAGE torchrun --nproc_per_node 2 /code/sum.py
import torch
import torch.distributed as dist

dist.init_process_group("gloo")
total = torch.arange(dist.get_rank() + 1, 1001, dist.get_world_size()).sum()
dist.all_reduce(total)
if dist.get_rank() == 0:
    print(total.item())
