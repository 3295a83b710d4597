"""The ASCII protocol of Advantech ADAM-4000 and ICP DAS I-7000 analog input modules."""
